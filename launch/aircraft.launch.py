"""The node alone, on a companion computer. It waits for `~/start`."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchDescription
from los_relay_search.ros.launching import node_parameters

OVERRIDES = ("mavlink_url", "strategy", "record_dir")


def _nodes(context):
    arguments = context.launch_configurations
    overrides = {name: arguments[name] for name in OVERRIDES}
    return [
        Node(
            package="los_relay_search",
            executable="relay_search",
            namespace=arguments["namespace"],
            parameters=[node_parameters(arguments["settings"], overrides)],
            output="screen",
        )
    ]


def generate_launch_description():
    """Declare the arguments, and start the node."""
    return LaunchDescription(
        [
            DeclareLaunchArgument("settings", description="Settings YAML; see config/"),
            DeclareLaunchArgument("namespace", default_value="", description="ROS namespace"),
            *(
                DeclareLaunchArgument(name, default_value="", description="Overrides the settings")
                for name in OVERRIDES
            ),
            OpaqueFunction(function=_nodes),
        ]
    )
