import { spawnSync } from 'node:child_process';

/** HAProxy sizes its tables by its limit on descriptors, which in a container may be a billion. */
export const MAX_DESCRIPTORS = 65_536;

/** The gateway's descriptors for its own sockets, probes and second attempts, and for handshakes when all else is full. */
export const KEPT_DESCRIPTORS = { own: 200, pending: 200 };

/** How many connections the gateway takes, at two descriptors each. HAProxy has room for a few more. */
export function connectionRoom(fileLimit: number): number {
  const descriptors = Math.min(fileLimit, MAX_DESCRIPTORS);
  return Math.floor(Math.max(descriptors - KEPT_DESCRIPTORS.own - KEPT_DESCRIPTORS.pending, descriptors / 4) / 2);
}

/** That of this process, which its children inherit. Node has raised the soft limit to the hard one already. */
export function openFileLimit(): number {
  return Number(spawnSync('/bin/sh', ['-c', 'ulimit -n'], { encoding: 'utf8' }).stdout) || Infinity;
}
