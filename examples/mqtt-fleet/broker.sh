#!/usr/bin/env bash
# A RabbitMQ of your own, on 127.0.0.1 only, that asks the Grantlog app "fleet". See docs/tutorials/mqtt-fleet.md.
# It runs the files of docker/rabbitmq from a scratch folder, and leaves the system's RabbitMQ alone.
set -euo pipefail
cd "$(dirname "$0")"
state=$PWD/.broker

stop() {
    for name in rabbitmq epmd; do
        pid=$(cat "$state/$name.pid" 2> /dev/null) || continue
        # After a reboot, the number may be another program's.
        while grep -qsF "$state" "/proc/$pid/environ"; do
            kill "$pid" 2> /dev/null || true
            sleep 1
        done
    done
    rm -rf "$state"
}

start() {
    # Debian's wrapper on the PATH would switch to the system's user and folders.
    PATH=/usr/lib/rabbitmq/bin:$PATH
    command -v rabbitmq-server > /dev/null || { echo "Install rabbitmq-server first." >&2; exit 2; }
    stop
    mkdir -m 700 "$state"
    cp ../../docker/rabbitmq/{advanced.config,enabled_plugins} "$state"
    sed -E -e "s/GRANTLOG_CHECK_KEY/$1/; s/RABBITMQ_MANAGEMENT_PASSWORD/only-for-the-tutorial/" \
        -e 's#//grantlog:[0-9]+/v1/apps/demo/#//127.0.0.1:8080/v1/apps/fleet/#' \
        -e 's/^listeners.tcp.default = .*/listeners.tcp = none/' \
        -e 's/^(mqtt.listeners.tcp.default) = .*/\1 = 127.0.0.1:1883/' \
        -e 's/^(management.tcp.ip) = .*/\1 = 127.0.0.1/; s/^(management.tcp.port) = .*/\1 = 15672/' \
        ../../docker/rabbitmq/rabbitmq.conf > "$state/rabbitmq.conf"
    cd "$state"
    touch rabbitmq-env.conf output
    export HOME=$state LANG=C.UTF-8 ERL_EPMD_ADDRESS=127.0.0.1 ERL_EPMD_PORT=4370 RABBITMQ_DIST_PORT=25673 \
        RABBITMQ_NODENAME=fleet@localhost RABBITMQ_CONF_ENV_FILE=$state/rabbitmq-env.conf \
        RABBITMQ_CONFIG_FILE=$state/rabbitmq.conf RABBITMQ_ADVANCED_CONFIG_FILE=$state/advanced.config \
        RABBITMQ_ENABLED_PLUGINS_FILE=$state/enabled_plugins RABBITMQ_MNESIA_BASE=$state/data \
        RABBITMQ_LOG_BASE=$state/log RABBITMQ_LOGS=- \
        RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS='+S 2 +sbwt none -start_epmd false -kernel inet_dist_use_interface {127,0,0,1}'
    epmd >> output 2>&1 &
    echo $! > epmd.pid
    rabbitmq-server >> output 2>&1 &
    echo $! > rabbitmq.pid
    until grep -q 'Server startup complete' output; do
        kill -0 $! 2> /dev/null || { tail -n 30 output >&2; stop; exit 1; }
        sleep 1
    done
    echo "RabbitMQ takes MQTT on 127.0.0.1:1883"
}

case "${1-} ${2-}" in
    "start "?*) start "$2" ;;
    "stop ") stop ;;
    *) echo "Usage: $0 start CHECK_KEY | stop" >&2; exit 2 ;;
esac
