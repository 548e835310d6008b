#!/usr/bin/env bash
# Runs jobs across two hosts, which this script makes: two network namespaces joined by a virtual
# cable, with Open MPI over TCP between them. They share the disk. Needs root. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

if ((EUID != 0)); then
    echo "Network namespaces need root; run this with sudo." >&2
    exit 1
fi
if [[ ${1-} != --isolated ]]; then
    jobs/setup.sh iproute2
    # With mounts of its own, the hosts' names are private, and the hosts vanish with this script.
    exec unshare --net --mount tests/two_hosts.sh --isolated "$@"
fi
shift
mkdir -p /run/netns
mount -t tmpfs hosts /run/netns

# Addresses reserved for examples. Each host is named after its own.
hosts=(192.0.2.1 192.0.2.2)
ip netns add "${hosts[0]}"
ip netns add "${hosts[1]}"
ip link add cable netns "${hosts[0]}" type veth peer name cable netns "${hosts[1]}"
for host in "${hosts[@]}"; do
    ip -netns "$host" address add "$host/24" dev cable
    ip -netns "$host" link set cable up
    ip -netns "$host" link set lo up
done

# What mpirun calls in place of ssh: on_host HOST COMMAND...
on_host=/run/netns/on_host
cat >"$on_host" <<'SCRIPT'
#!/bin/sh
host=$1
shift
exec ip netns exec "$host" unshare --uts sh -c "hostname host-${host##*.}; $*"
SCRIPT
chmod +x "$on_host"

export HOSTS="${hosts[*]}" OMPI_MCA_plm_rsh_agent=$on_host PRTE_MCA_plm_ssh_agent=$on_host
"$on_host" "${hosts[0]}" .venv/bin/python -m pytest --verbose tests/outside/two_hosts.py "${@@Q}"
