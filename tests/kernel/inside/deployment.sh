# Types in the commands of the deployment page, and sees that the service does as the page says.
set -euo pipefail
trap 'journalctl -u softplc-main --no-pager | tail -30' ERR
export PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels PIP_QUIET=1 PIP_NO_COMPILE=1
cp -r /src ~/softplc; rm -r ~/softplc/lib
sudo() { "$@"; }
apt() { :; }  # python3-venv is in the image, which has no network
step() { busybox awk -v n="$1" '/```sh/ {on = ++i == n; next} /```/ {on = 0} on' /src/deployment.md; }
await() { for _ in $(seq 300); do eval "$1" >/dev/null 2>&1 && return; sleep 0.2; done; echo "never: $1"; false; }
plc() { softplc "$@" --control /run/softplc-main/control; }
property() { systemctl show --value -p "$1" softplc-main; }

eval "$(step 1)"
mkdir /etc/softplc; cp /job/pump.py /etc/softplc/
cat >/etc/softplc/plc.toml <<END
[plc]
data = "data"
[record]
[tasks.main]
programs = ["pump.py"]
[ports.1]
device = "$(softplc ports | grep -o '/dev/serial/by-id/[^ ]*')"
[ports.2]
device = "/dev/ttyS1"
rs485 = true
[retain]
file = "/var/lib/softplc-main/retain.db"
END
eval "$(step 2)"
[ "$(property ActiveState) $(property User)" = "active softplc" ]
await "plc read Pump.starts Pump.bus.written | grep -c '= 1\|= true' | grep 2"
await "plc read Pump.level.good | grep true"
eval "$(step 3 | sed 's/ -f$/ --no-pager/')"
echo "the keying process has its priority, as an unprivileged user"
[ "$(journalctl -u softplc-main | grep -c 'RTS must fall')" = 0 ]

echo "a restart makes the drive safe, and keeps the state"
systemctl restart softplc-main
await "plc read Pump.starts | grep '= 2'"
journalctl -u softplc-main | grep "the drive is safe"

echo "a reload takes an edit"
sed -i 's/80, 55/80, 66/' /etc/softplc/pump.py
systemctl reload softplc-main
await "plc read Pump.fan.written Pump.fan.speed | grep -c '= 66\|= true' | grep 2"

echo "a crash makes the fan safe, and is restarted"
kill -KILL "$(property MainPID)"
await "journalctl -u softplc-main | grep 'made safe: Pump.fan.speed'"
await '[ "$(property NRestarts) $(property ActiveState)" = "1 active" ]'
await "plc read Pump.level.good | grep true"

echo "a fault waits for a person"
plc write Pump.trip true
await '[ "$(property ActiveState)" = failed ]'
sleep 3
[ "$(property ActiveState) $(property ExecMainStatus)" = "failed 1" ]
echo "its recording has landed in the folder that the unit made"
ls /etc/softplc/data/recordings/*.rec

echo "or is restarted by the PLC, under the eyes of systemd's watchdog"
sed -i 's/^data = .*/&\non_fault = "restart"/' /etc/softplc/plc.toml
systemctl start softplc-main
pid=$(property MainPID)
plc write Pump.trip true
await "journalctl -u softplc-main | grep 'restart 1 of 5'"
await "plc read Pump.trip | grep false"
sleep 20
[ "$(property ActiveState) $(property MainPID)" = "active $pid" ]
echo deployed
