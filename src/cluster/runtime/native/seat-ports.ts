/** macOS has one loopback address, so there each shared exit needs two ports of its own. */
import { z } from 'zod';
import { ExitpoolError } from '../../../lib/errors.ts';
import type { Log } from '../../../lib/log.ts';
import { tryBind } from '../../../lib/net/endpoint.ts';
import { readVersioned, storedFile, writeVersioned, type VersionedFile } from '../../../lib/versioned-file.ts';
import type { SeatPorts } from '../../topology/layout.ts';
import { MAX_SHARED_CORES, SEATS } from '../../topology/seating.ts';
import { holdPort } from './hold-port.ts';

export const PORTS_PER_CORE = 2 * (SEATS + 1);
/** They stand in for ports that other programs have. A block with more of those is likely another cluster's. */
const SPARES = 16;
/** The last port only marks the block as taken. */
const BLOCK_SIZE = MAX_SHARED_CORES * PORTS_PER_CORE + SPARES + 1;
/** They lie outside the control blocks, and below macOS's range for outgoing connections. */
const BLOCKS = [33_000, 17_000, 6_100].map((from) => ({ from, to: from + BLOCK_SIZE - 1 }));

export function seatPortsFile(dir: string): VersionedFile<SeatPorts> {
  const schema = z.object({ from: z.int(), to: z.int(), moved: z.array(z.tuple([z.int(), z.int()])) });
  return { ...storedFile(dir, 'seat-ports.json', schema), spare: true };
}

export const canBind = (host: string, port = 0): Promise<boolean> =>
  tryBind({ host, port }).then(
    () => true,
    () => false,
  );

/** `inUse` says that our own cores may hold the ports of last time. */
export async function claimSeatPorts(
  dir: string,
  { inUse, avoid, log, blocks = BLOCKS }: { inUse: boolean; avoid: number[]; log: Log; blocks?: typeof BLOCKS },
): Promise<SeatPorts> {
  const last = await readVersioned(seatPortsFile(dir), log);
  if (last && inUse) {
    await holdPort(last.to);
    return last;
  }
  for (const { from, to } of blocks) {
    const holder = await holdPort(to);
    const moved = holder && (await detoursIn(from, to, avoid));
    if (moved) {
      await writeVersioned(seatPortsFile(dir), { from, to, moved });
      return { from, to, moved };
    }
    holder?.close();
  }
  throw new ExitpoolError(
    'conflict',
    `A pool with exits: all needs a block of ${BLOCK_SIZE} loopback ports, and those from ${blocks.map(({ from }) => from).join(', ')} are taken. Stop another cluster that has such a pool.`,
  );
}

/** Each busy port with the spare that stands in for it, if there are spares enough. */
async function detoursIn(from: number, to: number, avoid: number[]): Promise<SeatPorts['moved'] | undefined> {
  const spares: number[] = [];
  const moved: SeatPorts['moved'] = [];
  for (let port = to - 1; port >= from; port--) {
    const isFree = !avoid.includes(port) && (await canBind('127.0.0.1', port));
    if (port >= to - SPARES) spares.push(...(isFree ? [port] : []));
    else if (!isFree && spares.length === 0) return undefined;
    else if (!isFree) moved.push([port, spares.pop()!]);
  }
  return moved;
}
