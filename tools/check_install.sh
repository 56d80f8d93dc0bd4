#!/bin/bash
# Installs the last commit in each way that a user can, and flies a sortie from outside the checkout.
# Usage: tools/check_install.sh [wheel] [git] [colcon]. PYTHON picks the interpreter.
set -euo pipefail
source=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
git clone -q "$source" src/los_relay_search
export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST

new_venv() {
    "${PYTHON:-python3}" -m venv "$1"
    . "$1/bin/activate"
}

fly() {
    share=$1/share/los_relay_search
    test -f "$share/launch/aircraft.launch.py"
    "$1/lib/los_relay_search/los-relay" check "$share/config/aircraft.yaml" --wait 0.1
    los-relay simulate --world helsinki --settings "$share/sim_worlds/helsinki.yaml" --json |
        grep '"outcome": "relaying"'
}

wheel() (
    new_venv wheel_env
    pip wheel -q --no-deps --wheel-dir dist src/los_relay_search/
    pip install -q --only-binary :all: dist/*.whl
    if pip list 2>/dev/null | grep -Ei '^(jinja2|matplotlib|osmium|pyarrow|pyogrio|pyproj|rosbags|tqdm) '; then
        echo "the aircraft's install pulled in the desk's libraries" >&2
        exit 1
    fi
    python -c 'import los_relay_search.autopilot.connection, los_relay_search.recording.recorder'
    (los-relay world info helsinki 2>&1 || true) | grep 'pip install'
    pip install -q "$(echo dist/*.whl)[desk]"
    fly "$VIRTUAL_ENV"
)

git_url() (
    new_venv git_env
    pip install -q "git+file://$work/src/los_relay_search"
    pip install -q 'los_relay_search[desk]'  # It is installed now, so this adds only the extras.
    fly "$VIRTUAL_ENV"
)

# With the numpy and scipy of Jazzy's Ubuntu, where they exist for this Python.
workspace() (
    new_venv colcon_env
    old=$(python -c 'import sys; print("numpy==1.26.* scipy==1.11.*" * (sys.version_info < (3, 13)))')
    set -f
    pip install -q $old 'src/los_relay_search/[desk,test]' 'setuptools<80' pytest==8.4.2 \
        colcon-core colcon-bash colcon-python-setup-py colcon-recursive-crawl colcon-ros colcon-test-result
    set +f
    pip uninstall -q -y los_relay_search
    colcon build --base-paths src
    set +u
    . install/setup.bash
    fly install/los_relay_search
    colcon test --base-paths src --return-code-on-test-failure --event-handlers console_direct+ \
        --pytest-args -q test/geometry test/link test/mission test/search/test_plane.py
)

[ $# -gt 0 ] || set -- wheel git colcon
for way in "$@"; do
    echo "== $way"
    case $way in
        wheel) wheel ;;
        git) git_url ;;
        colcon) workspace ;;
        *) echo "unknown way $way; choose wheel, git or colcon" >&2; exit 2 ;;
    esac
done
