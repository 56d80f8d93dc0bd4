#!/bin/sh
# Makes .venv: the package, the desk's libraries, the developer's tools, and rclpy where it can.
set -eu
cd "$(dirname "$0")/.."
python=${1:-python3}

if ! "$python" -c 'import ensurepip' 2>/dev/null; then
    if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
        echo "Python's venv module is missing; run: sudo apt-get install python3-venv" >&2
        exit 2
    fi
    apt-get update -qq && apt-get install -y -qq python3-venv
fi

if "$python" -c 'import rclpy' 2>/dev/null; then
    echo "Making .venv on the ROS 2 that is sourced..."
    "$python" -m venv --system-site-packages .venv
else
    echo "Making .venv; this takes a minute or two..."
    "$python" -m venv .venv
    if [ "$(uname -sm)" = "Linux x86_64" ]; then
        .venv/bin/pip install -q -r tools/requirements-ros.txt
    else
        echo "There are no rclpy wheels for $(uname -sm): the demo flies in one process, and the ROS tests skip."
    fi
fi
.venv/bin/pip install -q -r tools/requirements-dev.txt -e '.[desk,test]'
