/** Finds a cluster's processes behind their inits, masters and parents. */
import { processesNaming } from '../../test/lab/processes.js';
import { childrenOf } from '../tools/usage.js';

const youngestOf = (pid) => childrenOf(pid).map(youngestOf).at(-1) ?? pid;
const familyOf = (pid) => [pid, ...childrenOf(pid).flatMap(familyOf)];

/** `{ supervisor, gateway, haproxy }` are the ids of those at work, and `count` is of all. */
export async function findProcesses(cluster) {
  const found = await cluster.processes();
  const isNative = cluster.runtime === 'native';
  const behindInit = (pid) => (isNative ? pid : pid && (childrenOf(pid)[0] ?? pid));
  // After `exitpool restart`, the supervisor is a child of `up`.
  const named = isNative ? await processesNaming(`--dir ${cluster.dir}`) : [];
  const ups = named.filter(({ command }) => /main\.js (up|take-over) /.test(command));
  const supervisor = ups.find(({ pid }) => !ups.some((other) => childrenOf(pid).includes(other.pid)))?.pid;
  return {
    supervisor: supervisor ?? behindInit(found.supervisor),
    gateway: behindInit(found.gateway),
    haproxy: found.haproxy && youngestOf(found.haproxy),
    count: new Set([...Object.values(found), ...ups.map(({ pid }) => pid)].flatMap(familyOf)).size,
  };
}
