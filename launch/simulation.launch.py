"""The node, simulated radios and the stand-in PX4. It arms and starts by itself."""

from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, OpaqueFunction, Shutdown
from launch.logging import launch_config
from launch_ros.actions import Node

from launch import LaunchDescription
from los_relay_search.ros.launching import parameter_file
from los_relay_search.sim.processes import Simulation, parse_take_off, settings_beside
from los_relay_search.sim.radios.catalog import radio_choices

ARGUMENTS = {
    "world": ("helsinki", "City file, or the name of a shipped world"),
    "settings": ("", "Settings YAML; by default the one beside the world"),
    "namespace": ("", "ROS namespace of the nodes, which chooses the settings' sections"),
    "strategy": ("", "Overrides the settings"),
    "record_dir": ("", "Overrides the settings"),
    "radio": ("ideal", radio_choices()),
    "seed": ("0", "Seed of the radios' noise, and of the routes"),
    "take_off": ("", "LAT,LON at which the stand-in starts (default: amid the terminals)"),
    "moves": ("", "Terminals that set off once it relays, as 2=walk;3=drive or 2=track.gpx"),
    "speed": ("1.0", "Simulated seconds per second, for the stand-in"),
    "px4": ("standin", "standin, or sitl for a PX4 SITL that you start yourself"),
    "onboard_port": ("14540", "UDP port on loopback where PX4 reaches the node"),
    "ground_port": ("14550", "UDP port on loopback where PX4 reaches the simulated radios"),
}


def _processes(context):
    arguments = context.launch_configurations
    simulation = Simulation(
        world=arguments["world"],
        settings_file=arguments["settings"] or settings_beside(arguments["world"]),
        overrides={name: arguments[name] for name in ("strategy", "record_dir")},
        radio=arguments["radio"],
        seed=int(arguments["seed"]),
        moves=arguments["moves"],
        speed=float(arguments["speed"]),
        is_sitl=arguments["px4"] == "sitl",
        ports=(int(arguments["onboard_port"]), int(arguments["ground_port"])),
        namespace=arguments["namespace"],
        take_off=parse_take_off(arguments["take_off"]),
    )
    shared = {"output": "screen", "on_exit": Shutdown()}
    processes = [
        Node(
            package="los_relay_search",
            executable=name,
            namespace=simulation.namespace,
            parameters=[parameter_file(values, launch_config.log_dir)],
            **shared,
        )
        for name, values in simulation.nodes().items()
    ]
    if not simulation.is_sitl:
        processes.append(ExecuteProcess(cmd=simulation.standin(), name="standin_px4", **shared))
    return [*(LogInfo(msg=note) for note in simulation.settings.notes), *processes]


def generate_launch_description():
    """Declare the arguments, and start the processes."""
    choices = {"px4": ["standin", "sitl"]}
    declarations = [
        DeclareLaunchArgument(
            name, default_value=value, description=text, choices=choices.get(name)
        )
        for name, (value, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_processes)])
