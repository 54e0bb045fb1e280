# Sourced by the other scripts, from the project's root.

# install_into FOLDER REQUIREMENT [pip options]: makes a virtual environment, activates it, and installs into it.
install_into() {
    local folder=$1
    shift
    [ -x "$folder/bin/python" ] || "${PYTHON:-python3}" -m venv "$folder"
    # shellcheck disable=SC1091
    . "$folder/bin/activate"
    echo "Installing into $folder ..."
    python -m pip install --quiet "$@"
}
