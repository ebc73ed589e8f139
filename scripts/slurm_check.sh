#!/usr/bin/env bash
# Sets up a one-node Slurm on 127.0.0.1 in a temporary folder, runs a workflow through configs/slurm.yaml (as it
# is, with a worker's job cancelled, with a job cancelled while it waits, and with jobs that all fail), compares
# the results with a local run's, and tears it down.
# Needs root, and Debian's slurmctld, slurmd, slurm-client and munge. Run it with `make slurm`.
set -euo pipefail
top=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-$top/.venv/bin/python}
work=$(mktemp -d)
started=()
export SLURM_CONF=$work/slurm.conf

tear_down() {
    scancel --name chunkmorph 2>/dev/null && sleep 2 || true
    kill "${started[@]}" 2>/dev/null || true
    wait
    rm -rf "$work"
}
trap tear_down EXIT

await() {
    for _ in $(seq 600); do "$@" && return; sleep 0.2; done
    echo "gave up waiting for: $*" >&2
    tail "$work"/*.log >&2
    return 1
}

free_port() { "$python" -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'; }

cd "$work"
chmod 755 .
mkdir state spool
cat > slurm.conf <<CONF
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$(free_port)
SlurmdPort=$(free_port)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$work/munge.socket
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8192
PartitionName=main Nodes=localhost Default=YES State=UP
CONF

# Slurm binds to the address of the host's name, so it gets a name of its own.
on_loopback() { exec unshare --uts sh -c 'hostname localhost && exec "$@"' sh "$@"; }
mungekey --create --keyfile munge.key
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
    --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" 2> munge.log & started+=($!)
await test -S munge.socket
on_loopback slurmctld -D -c > slurmctld.log 2>&1 & started+=($!)
on_loopback slurmd -D -N localhost > slurmd.log 2>&1 & started+=($!)
is_idle() { [ "$(sinfo --noheader --format %T 2>/dev/null)" = idle ]; }
await is_idle
"$python" - "${started[@]}" <<'PYTHON'
import sys, psutil
found = {each.laddr.ip for pid in sys.argv[1:] for each in psutil.Process(int(pid)).net_connections() if each.status == "LISTEN"}
assert found == {"127.0.0.1"}, found
PYTHON

"$python" -c 'from chunkmorph.cli.samples import mosaic; mosaic(16384).save("in.zarr", chunks=2048)'
run() {
    "$python" -m chunkmorph run "$top/workflows/opening-by-build.yaml" --input image=in.zarr --output "opened=$1" "${@:2}"
}
run local.zarr --quiet

echo "== through Slurm"
run slurm.zarr --config "$top/configs/slurm.yaml"
await is_idle

echo "== through Slurm, with a job cancelled"
run cancelled.zarr --config "$top/configs/slurm.yaml" --tile 512 & driver=$!
is_under_way() { compgen -G '.chunkmorph-scratch-*/*/*/0/0_6' > /dev/null; }
await is_under_way
victim=$(squeue --noheader --states RUNNING --format %i | head -n 1)
scancel "$victim"
kill -0 "$driver"
wait "$driver"
scontrol show job "$victim" | grep -o JobState=CANCELLED
await is_idle

echo "== through Slurm, with a job that waits and is then cancelled"
echo 'cluster: {kind: slurm, memory: 2GiB}' > one.yaml
scontrol update PartitionName=main State=DOWN
run replaced.zarr --config one.yaml & driver=$!
waiting_job() { squeue --noheader --states PENDING --format %i | grep .; }
victim=$(await waiting_job)
sleep 10
[ "$(waiting_job)" = "$victim" ]
scancel "$victim"
scontrol update PartitionName=main State=UP
wait "$driver"
await is_idle

echo "== through Slurm, with jobs that all fail"
for logs in null logs; do
    echo "cluster: {kind: slurm, jobs: 2, logs: $logs, prologue: ['echo no such module >&2', exit 1]}" > failing.yaml
    run failed.zarr --config failing.yaml 2> failed.txt && exit 1
    cat failed.txt
    grep -q 'no such module' failed.txt
    [ -z "$(squeue --noheader)" ]
done

"$python" - <<'PYTHON'
import numpy, zarr
want = zarr.open_array("local.zarr")[...]
for name in ("slurm.zarr", "cancelled.zarr", "replaced.zarr"):
    assert numpy.array_equal(zarr.open_array(name)[...], want), name
print("all equal the local run, and no job is left")
PYTHON
