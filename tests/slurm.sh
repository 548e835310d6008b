#!/usr/bin/env bash
# Runs the templates under a real SLURM of one node, which this script starts and stops.
# Needs root and two cores. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

if ((EUID != 0)); then
    echo "SLURM's daemons need root; run this with sudo." >&2
    exit 1
fi
if [[ ${1-} != --isolated ]]; then
    # srun --mpi=pmix loads libpmix.so, a name that only the development package has.
    jobs/setup.sh iproute2 libpmix-dev munge slurm-client slurmctld slurmd
    # A network of its own has only loopback addresses, and no other SLURM's ports.
    exec unshare --net --uts tests/slurm.sh --isolated "$@"
fi
shift
ip link set lo up
# SLURM has glibc resolve its addresses, which fails where 127.0.0.1 is the only one.
ip address add 127.0.0.2/8 dev lo
hostname localhost
export OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_btl=self,vader

state=$(mktemp -d)
chmod 755 "$state"
export SLURM_CONF=$state/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
# A requeued job waits for cred_expire seconds.
AuthInfo=socket=$state/munge.socket,cred_expire=10
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=test Nodes=localhost Default=YES MaxTime=INFINITE
CONF
# From version 23.11 slurmd wants systemd's control groups unless told otherwise.
if dpkg --compare-versions "$(dpkg-query --show --showformat='${Version}' slurmd)" ge 23.11; then
    echo CgroupPlugin=disabled >"$state/cgroup.conf"
fi

daemons=()
stop() {
    local status=$?
    timeout 20 scancel --partition=test || true
    for _ in {1..40}; do
        [[ $(timeout 5 squeue --noheader) ]] || break
        sleep 1
    done
    kill "${daemons[@]}" || true
    wait
    ((status == 0)) || tail -n 20 "$state"/*.log >&2
    rm -rf "$state"
}
trap stop EXIT

mungekey --create --keyfile="$state/munge.key"
munged --foreground --origin=127.0.0.1 --socket="$state/munge.socket" \
    --key-file="$state/munge.key" --pid-file="$state/munge.pid" --seed-file="$state/munge.seed" \
    &>"$state/munged.log" &
daemons+=($!)
for _ in {1..50}; do [[ -S $state/munge.socket ]] || sleep 0.2; done
mkdir "$state/controller" "$state/node"
slurmctld -D &>"$state/slurmctld.log" &
daemons+=($!)
slurmd -D &>"$state/slurmd.log" &
daemons+=($!)
for _ in {1..30}; do
    [[ $(sinfo --noheader --format=%T) != idle ]] || break
    sleep 1
done
[[ $(sinfo --noheader --format=%T) == idle ]]

.venv/bin/python -m pytest --verbose tests/outside/under_slurm.py "$@"
