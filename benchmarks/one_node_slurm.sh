#!/usr/bin/env bash
# Runs a command beside a private one-node SLURM on the loopback address, and stops it afterwards.
# Needs Debian's slurm-wlm and munge, and root. Usage: benchmarks/one_node_slurm.sh make queue-check
set -euo pipefail

home=$(mktemp -d)
daemons=()
stop() {
  if squeue >/dev/null 2>&1; then
    scancel --me
    for _ in {1..30}; do [ -z "$(squeue --noheader)" ] && break || sleep 1; done
  fi
  kill "${daemons[@]}" 2>/dev/null || true
  wait
  rm -rf "$home"
}

export SLURM_CONF=$home/slurm.conf
cat >"$SLURM_CONF" <<END
ClusterName=private
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$home/munge.socket
SlurmUser=root
StateSaveLocation=$home
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
ProctrackType=proctrack/linuxproc
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES
END
trap stop EXIT

# The daemons bind to whatever the host's name resolves to.
if [[ $(getent ahostsv4 "$(hostname)") != 127.0.0.1\ * ]]; then
  echo "$(hostname) must resolve to 127.0.0.1; see /etc/hosts" >&2
  exit 1
fi

chmod 755 "$home"
mungekey --create --keyfile "$home/munge.key"
munged --foreground --key-file "$home/munge.key" --socket "$home/munge.socket" \
  --pid-file "$home/munged.pid" --seed-file "$home/munged.seed" 2>"$home/munged.log" &
daemons+=($!)
for _ in {1..50}; do [ -S "$home/munge.socket" ] && break || sleep 0.2; done
for daemon in slurmctld slurmd; do
  $daemon -D 2>"$home/$daemon.log" &
  daemons+=($!)
done

for _ in {1..60}; do
  if [ "$(sinfo --noheader --format=%T 2>/dev/null)" = idle ]; then
    "$@"
    exit
  fi
  sleep 1
done
tail "$home"/*.log >&2
exit 1
