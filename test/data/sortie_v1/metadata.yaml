rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  duration:
    nanoseconds: 102900000000
  files:
  - duration:
      nanoseconds: 102900000000
    message_count: 5678
    path: sortie_v1_0.mcap
    starting_time:
      nanoseconds_since_epoch: 1797730454857348510
  message_count: 5678
  relative_file_paths:
  - sortie_v1_0.mcap
  starting_time:
    nanoseconds_since_epoch: 1797730454857348510
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 957
    topic_metadata:
      name: /link_1/snr
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/Float32
  - message_count: 1016
    topic_metadata:
      name: /link_2/snr
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/Float32
  - message_count: 89
    topic_metadata:
      name: /relay_search/best_distance_m
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/Float32
  - message_count: 1
    topic_metadata:
      name: /relay_search/end
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/String
  - message_count: 7
    topic_metadata:
      name: /relay_search/events
      offered_qos_profiles: ''
      serialization_format: cdr
      type: rcl_interfaces/msg/Log
  - message_count: 103
    topic_metadata:
      name: /relay_search/fix
      offered_qos_profiles: ''
      serialization_format: cdr
      type: sensor_msgs/msg/NavSatFix
  - message_count: 89
    topic_metadata:
      name: /relay_search/gap_m
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/Float32
  - message_count: 8
    topic_metadata:
      name: /relay_search/link_1/sight
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/Int8
  - message_count: 158
    topic_metadata:
      name: /relay_search/link_1/threshold_db
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/Float32
  - message_count: 1
    topic_metadata:
      name: /relay_search/link_2/sight
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/Int8
  - message_count: 133
    topic_metadata:
      name: /relay_search/link_2/threshold_db
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/Float32
  - message_count: 2
    topic_metadata:
      name: /relay_search/outcome
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/String
  - message_count: 15
    topic_metadata:
      name: /relay_search/phase
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/String
  - message_count: 1030
    topic_metadata:
      name: /relay_search/pose
      offered_qos_profiles: ''
      serialization_format: cdr
      type: geometry_msgs/msg/PoseStamped
  - message_count: 1
    topic_metadata:
      name: /relay_search/relay
      offered_qos_profiles: ''
      serialization_format: cdr
      type: sensor_msgs/msg/NavSatFix
  - message_count: 1030
    topic_metadata:
      name: /relay_search/setpoint
      offered_qos_profiles: ''
      serialization_format: cdr
      type: geometry_msgs/msg/PoseStamped
  - message_count: 1
    topic_metadata:
      name: /relay_search/sortie
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/String
  - message_count: 7
    topic_metadata:
      name: /relay_search/state
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/String
  - message_count: 1030
    topic_metadata:
      name: /relay_search/tick
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/String
  version: 5
