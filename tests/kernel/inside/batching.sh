# The batching plant as a service: changed in mid-dose, faulted, replayed, mended and revived.
set -euo pipefail
trap 'journalctl -u softplc-batch --no-pager | tail -40; cat /tmp/paper' ERR
await() { for _ in $(seq 200); do eval "$1" >/dev/null 2>&1 && return; sleep 0.5; done; echo "never: $1"; false; }
plc() { softplc "$@" --control /run/softplc-batch/control; }
logged() { journalctl -u softplc-batch | grep -c "$1"; }

cp -a /src/lib /opt/lib; mkdir -p /usr/local/lib/python3.11/dist-packages /etc/batch
printf '/opt/deps\n/opt/lib\n' >/usr/local/lib/python3.11/dist-packages/softplc.pth
printf '#!/bin/sh\nexec python3 -m softplc "$@"\n' >/usr/local/bin/softplc; chmod +x /usr/local/bin/softplc
useradd --system --groups dialout softplc
python3 /job/batching_rig.py >/tmp/paper &
await "[ -e /run/rig/3 ]"

cd /etc/batch; cp /opt/lib/softplc/programs/batching.py .
sed -i 's/= 20, 10, 0/= 40, 1, 0/; s/age > 1000/age > 5000/; s/on_delay=3000/on_delay=9000/' batching.py  # for an emulator
cat >plc.toml <<END
[plc]
strict = true
on_fault = "stay"
watchdog = "20s"
[tasks.main]
programs = ["batching.py"]
period = "100ms"
[retain]
file = "/var/lib/softplc-batch/retain.db"
[record]
$(for n in 1 2 3; do printf '[ports.%s]\ndevice = "/run/rig/%s"\nline = "115200"\n' $n $n; done)
END
softplc unit --name batch plc.toml >/etc/systemd/system/softplc-batch.service
systemctl start softplc-batch

echo "a change in mid-dose, which also puts in a fault"
plc write Batching.start true
await "logged 'tare -> coarse A'"
sed -i 's|kg"$|kg, ratio {self.wanted_a / self.wanted_b:.0f}"|' batching.py
systemctl reload softplc-batch
await "grep 'Batch 1, .*: A 4[0-9].* B [12].* ratio 40' /tmp/paper"
journalctl -u softplc-batch -o cat | grep -- '->\|changed, by' | tee /tmp/order
grep -A9 'changed, by' /tmp/order | grep -q 'fine A -> settle A'

echo "a recipe with no B faults it"
touch /run/rig/drain
await "logged 'full -> idle'"
plc write Batching.recipe_a 2; plc write Batching.recipe_b 0; plc write Batching.start true
await "logged 'a fault is recorded'"
[ "$(systemctl is-active softplc-batch)" = active ]

echo "the recording replays the fault, and not after the mend"
recording=$(ls /var/lib/softplc-batch/recordings/*-fault.rec)
softplc replay "$recording" | tee /tmp/replay
grep -q ZeroDivisionError /tmp/replay
sed -i 's|/ self.wanted_b:|/ (self.wanted_b or 1):|' batching.py
softplc replay "$recording" | tee /tmp/replay || true
grep -q 'without the recorded fault' /tmp/replay

echo "a reload revives it, with its recipe and its count"
touch /run/rig/drain
systemctl reload softplc-batch
plc write Batching.start true
await "grep 'Batch 2, .*: A [23].* ratio 2' /tmp/paper"
systemctl stop softplc-batch
cat /tmp/paper
echo batched
