#!/bin/sh
# fill.sh TEMPLATE TARGET NAME...
# Copies a file of docker/rabbitmq, with each placeholder NAME replaced by the variable of that name.
set -eu
text=$(cat "$1")
target=$2
shift 2
for name; do
    value=$(printenv "$name" || true)
    # Other characters mean something to sed, YAML, a URL or rabbitmq.conf.
    case $value in *[!A-Za-z0-9_-]*) value= ;; esac
    if [ "${#value}" -lt 16 ]; then
        echo "Set $name to 16 or more letters, digits, - or _. See docs/operating/deployment.md." >&2
        exit 2
    fi
    text=$(printf '%s\n' "$text" | sed "s/$name/$value/g")
done
umask 077
printf '%s\n' "$text" >"$target"
