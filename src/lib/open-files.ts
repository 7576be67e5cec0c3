import { spawnSync } from 'node:child_process';

/** HAProxy sizes its tables by its limit on descriptors, which in a container may be a billion. */
export const MAX_DESCRIPTORS = 65_536;

/** That of this process, which its children inherit. Node has raised the soft limit to the hard one already. */
export function openFileLimit(): number {
  return Number(spawnSync('/bin/sh', ['-c', 'ulimit -n'], { encoding: 'utf8' }).stdout) || Infinity;
}
