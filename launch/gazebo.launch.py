"""Gazebo, your PX4 SITL, simulated radios and the node. It arms and starts by itself."""

import tempfile
from pathlib import Path

from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, OpaqueFunction, Shutdown
from launch.logging import launch_config
from launch_ros.actions import Node

from launch import LaunchDescription
from los_relay_search.ros.launching import LaunchSettings, parameter_file
from los_relay_search.sim.gazebo import prepare
from los_relay_search.sim.processes import Simulation, parse_take_off, settings_beside
from los_relay_search.sim.radios.catalog import radio_choices
from los_relay_search.world.gazebo.sdf import Gazebo

ARGUMENTS = {
    "world": ("helsinki", "City file, exported world, or the name of a shipped world"),
    "settings": ("", "Settings YAML; by default the one beside the world"),
    "namespace": ("", "ROS namespace of the nodes, which chooses the settings' sections"),
    "gazebo": (Gazebo.HARMONIC.value, "Which Gazebo"),
    "px4_dir": ("~/PX4-Autopilot", "PX4's source folder, built for that Gazebo"),
    "gui": ("true", "Open Gazebo's window"),
    "strategy": ("", "Overrides the settings"),
    "record_dir": ("", "Overrides the settings"),
    "radio": ("ideal", radio_choices()),
    "seed": ("0", "Seed of the radios' noise, and of the routes"),
    "take_off": ("", "LAT,LON to start from (default: amid the terminals)"),
    "moves": ("", "Terminals that set off once it relays, as 2=walk;3=drive or 2=track.gpx"),
}
CHOICES = {"gazebo": [line.value for line in Gazebo], "gui": ["true", "false"]}


def _processes(context):
    arguments = context.launch_configurations
    settings_file = Path(arguments["settings"] or settings_beside(arguments["world"])).expanduser()
    # PX4 keeps its parameters and logs where it runs, so each flight starts from the defaults.
    folder = Path(tempfile.mkdtemp(prefix="gazebo-", dir=launch_config.log_dir))
    gazebo, px4_dir = Gazebo(arguments["gazebo"]), Path(arguments["px4_dir"])
    moves, seed, namespace = arguments["moves"], int(arguments["seed"]), arguments["namespace"]
    settings = LaunchSettings(settings_file, namespace)
    given = {"moves": moves, "seed": seed, "near": parse_take_off(arguments["take_off"])}
    flight = prepare(arguments["world"], settings, gazebo, px4_dir, folder, **given)
    simulation = Simulation(
        world=flight.radios_world,
        settings_file=settings_file,
        overrides={name: arguments[name] for name in ("strategy", "record_dir")},
        radio=arguments["radio"],
        seed=seed,
        moves=flight.moves,
        is_sitl=True,
        namespace=namespace,
        as_read=settings,
    )
    nodes = [
        Node(
            package="los_relay_search",
            executable=name,
            namespace=namespace,
            parameters=[parameter_file(values, folder)],
            output="screen",
            on_exit=Shutdown(),
        )
        for name, values in simulation.nodes().items()
    ]
    programs = [flight.server, flight.px4, *([flight.viewer] if arguments["gui"] == "true" else [])]
    others = [
        ExecuteProcess(
            cmd=program.command,
            name=program.name,
            additional_env=program.environment,
            cwd=str(folder),
            output="screen",
            on_exit=None if program is flight.viewer else Shutdown(),
        )
        for program in programs
    ]
    notes = [f"The world and PX4's files are in {folder}", *settings.notes]
    return [*(LogInfo(msg=note) for note in notes), *others, *nodes]


def generate_launch_description():
    """Declare the arguments, and start the processes."""
    declarations = [
        DeclareLaunchArgument(
            name, default_value=value, description=text, choices=CHOICES.get(name)
        )
        for name, (value, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_processes)])
