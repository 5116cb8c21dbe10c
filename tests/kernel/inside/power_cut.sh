# Counts on ext4, and has the power cut after so many seconds.
set -e
mount /dev/vdb /mnt
cat >/run/plc.toml <<END
[tasks.main]
programs = ["/job/counter.py"]
[retain]
file = "/mnt/retain.db"
interval = "50ms"
END
CUT_AFTER=$1 softplc run /run/plc.toml
exit 1
