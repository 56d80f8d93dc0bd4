"""The node with no MAVLink, for `ros2 bag play BAG --clock`. It judges the links, and no more."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.logging import launch_config
from launch_ros.actions import Node

from launch import LaunchDescription
from los_relay_search.replay.playback import passive_parameters
from los_relay_search.ros.launching import parameter_file

ARGUMENTS = {
    "bag": ("", "A sortie that the node recorded, to take the settings and the origin from"),
    "settings": ("", "Settings YAML; it wins over the bag's"),
    "position_topic": ("", "Overrides the settings; by default /relay_search/pose"),
    "position_type": ("", "Overrides the settings: PoseStamped, Odometry, NavSatFix or px4_msgs"),
    "use_sim_time": ("true", "false if the bag is played without --clock"),
}


def _nodes(context):
    arguments = context.launch_configurations
    overrides = {name: arguments[name] for name in ("position_topic", "position_type")}
    values = passive_parameters(arguments["bag"], arguments["settings"], overrides)
    values["use_sim_time"] = arguments["use_sim_time"] == "true"
    return [
        Node(
            package="los_relay_search",
            executable="relay_search",
            name="relay_replay",  # The bag brings the topics of relay_search with it.
            parameters=[parameter_file(values, launch_config.log_dir)],
            output="screen",
        )
    ]


def generate_launch_description():
    """Declare the arguments, and start the node."""
    choices = {"use_sim_time": ["true", "false"]}
    declarations = [
        DeclareLaunchArgument(
            name, default_value=value, description=text, choices=choices.get(name)
        )
        for name, (value, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_nodes)])
