import { once } from 'node:events';
import { realpath, rm } from 'node:fs/promises';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { z } from 'zod';
import { ExitpoolError, systemCode } from '../../../lib/errors.ts';
import { fingerprint } from '../../../lib/hash.ts';
import type { Log } from '../../../lib/log.ts';
import { acceptsConnections, tryBind } from '../../../lib/net/endpoint.ts';
import { machineAddress } from '../../../lib/net/interfaces.ts';
import { readVersioned, storedFile, writeVersioned, type VersionedFile } from '../../../lib/versioned-file.ts';
import { CLAIM_OFFSET, CONTROL_BLOCKS, CONTROL_PORT_COUNT, FIRST_BLOCK, type Layout } from '../../topology/layout.ts';
import { holdPort } from './hold-port.ts';
import { nativeLayout } from './layout.ts';
import { seatPortsFile } from './seat-ports.ts';
import { claimFolder, claimSocketDir, ownPlaceOf } from './socket-dir.ts';

/** The kernel frees an abstract socket with its owner, so Linux has no stale lock to clear. */
const HAS_ABSTRACT_SOCKETS = process.platform === 'linux';

/** A native cluster has a folder of its own in DIR, so that it never overwrites what containers have mounted. */
export function nativeDir(dir: string): string {
  return join(dir, 'native');
}

export function nativeLogDir(dir: string): string {
  return join(nativeDir(dir), 'logs');
}

/** Names a cluster by its folder, however that was spelt. */
export async function clusterIdOf(dir: string): Promise<string> {
  // Commands also ask about folders that do not exist.
  return fingerprint(await realpath(dir).catch(() => dir));
}

/** Claims the folder until the returned function is called, or this process dies. */
export async function lockDir(dir: string): Promise<() => void> {
  const path = await lockOf(dir);
  if (!HAS_ABSTRACT_SOCKETS) {
    await claimFolder(dirname(path));
    if (!(await isLocked(dir))) await rm(path, { force: true });
  }
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(path), 'listening');
  } catch (error) {
    if (systemCode(error) !== 'EADDRINUSE') throw error;
    throw new ExitpoolError(
      'conflict',
      `exitpool is already running in ${dir}. Stop it first, or give this one its own --dir.`,
    );
  }
  return () => void server.close();
}

/** The kernel accepts for the lock's holder, even one that is frozen. */
export async function isLocked(dir: string): Promise<boolean> {
  return acceptsConnections({ path: await lockOf(dir) });
}

async function lockOf(dir: string): Promise<string> {
  const cluster = await clusterIdOf(dir);
  return HAS_ABSTRACT_SOCKETS ? `\0exitpool-${cluster}` : join(ownPlaceOf(nativeDir(dir), cluster), 'lock.sock');
}

/** The same block of ports as last time, unless another program has moved in. `inUse` says that our own processes hold it. */
export async function claimLayout(
  dir: string,
  options: { inUse: boolean; avoid: number[]; log: Log },
): Promise<Layout> {
  const file = portsFile(dir);
  const last = (await readVersioned(file, options.log))?.firstPort;
  const socketDir = await claimSocketDir(nativeDir(dir), await clusterIdOf(dir));
  const from = (firstPort: number): Layout => nativeLayout({ firstPort, socketDir, machine: machineAddress() });
  if (last && options.inUse) return from(last);
  const start = parseInt(await clusterIdOf(dir), 16) % CONTROL_BLOCKS.length;
  const blocks = [...CONTROL_BLOCKS.slice(start), ...CONTROL_BLOCKS.slice(0, start)];
  for (const firstPort of last ? [last, ...blocks] : blocks) {
    const ports = Array.from({ length: CONTROL_PORT_COUNT }, (_, offset) => firstPort + offset);
    if (ports.some((port) => options.avoid.includes(port)) || !(await claim(ports))) continue;
    await writeVersioned(file, { firstPort });
    return from(firstPort);
  }
  throw new ExitpoolError(
    'conflict',
    `No block of ${CONTROL_PORT_COUNT} loopback ports is free. Tried those from ${CONTROL_BLOCKS.join(', ')}.`,
  );
}

/** The layout of the last native run, as far as its ports go. Without one, the first block, which Compose uses too. */
export async function lastNativeLayout(dir: string, log: Log): Promise<Layout> {
  const last = await readVersioned(portsFile(dir), log);
  const seatPorts = await readVersioned(seatPortsFile(nativeDir(dir)), log);
  return nativeLayout({ firstPort: last?.firstPort ?? FIRST_BLOCK, socketDir: '/tmp', seatPorts });
}

function portsFile(dir: string): VersionedFile<{ firstPort: number }> {
  return { ...storedFile(nativeDir(dir), 'ports.json', z.object({ firstPort: z.int() })), spare: true };
}

async function claim(ports: number[]): Promise<boolean> {
  const holder = await holdPort(ports[CLAIM_OFFSET]!);
  if (!holder) return false;
  try {
    for (const port of ports.toSpliced(CLAIM_OFFSET, 1)) await tryBind({ host: '127.0.0.1', port });
    return true;
  } catch {
    holder.close();
    return false;
  }
}
