"""Cities: reading, generating, ray tests and Gazebo worlds."""
