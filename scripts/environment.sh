# Sourced by the other scripts, from the repository's root.

# environment FOLDER PYTHON PIP_ARGUMENTS...
# Makes a virtual environment, unless it was made already from the same requirements.
environment() {
    local folder=$1 python=$2 stamp
    shift 2
    stamp="$(cksum < pyproject.toml) $PWD $*"
    [ "$(cat "$folder/stamp" 2> /dev/null)" = "$stamp" ] && return
    echo "Installing into $folder ..."
    "$python" -m venv "$folder" &&
        "$folder/bin/python" -m pip install --quiet --upgrade pip &&
        "$folder/bin/python" -m pip install --quiet "$@" &&
        echo "$stamp" > "$folder/stamp"
}
