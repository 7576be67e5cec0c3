/** HAProxy's stick tables: which exit each site keeps, and which exit took each of the relay's connections. */
import type { SocketAddress } from '../topology/layout.ts';
import { ask } from './socket.ts';

export const CARRIERS_TABLE = 'exitpool.carriers';
const KEYS_PER_LINE = 200;

/**
 * Forgets the slot's sites that have had no new connection for `idleMs`, so that they are balanced afresh,
 * and gives how many are left. An entry's age shows only in how much of `keepMs` it has left.
 */
export async function releaseSites(
  worker: SocketAddress,
  pool: string,
  slot: number,
  { idleMs, keepMs }: { idleMs: number; keepMs: number },
): Promise<number> {
  const filter = `data.server_id eq ${slot}`;
  // An entry that is in use for the moment makes `clear` say so. The next call finds it again.
  if (idleMs === 0) await ask(worker, `clear table ${pool} ${filter}`);
  const entries = [...(await ask(worker, `show table ${pool} ${filter}`)).matchAll(/ key=(\d+) use=\d+ exp=(\d+)/g)];
  const idle = entries
    .filter(([, , left]) => keepMs - Number(left) >= idleMs)
    .map(([, key]) => `clear table ${pool} key ${key}`);
  for (let first = 0; first < idle.length; first += KEYS_PER_LINE)
    await ask(worker, idle.slice(first, first + KEYS_PER_LINE).join(';'));
  return entries.length - idle.length;
}

/** Commands that would put every site of these pools back on its exit. */
export async function sitesAsCommands(worker: SocketAddress, pools: string[]): Promise<string[]> {
  const commands: string[] = [];
  for (const pool of pools) {
    for (const [, key, slot] of (await ask(worker, `show table ${pool}`)).matchAll(
      / key=(\d+) .*?server_id=([1-9]\d*)/g,
    )) {
      commands.push(`set table ${pool} key ${key} data.server_id ${slot}`);
    }
  }
  return commands;
}

export async function clearSites(worker: SocketAddress, pool: string): Promise<void> {
  await ask(worker, `clear table ${pool}`);
}

/** The slot numbers that took these connections, by the address that the relay announced for each. */
export async function carriersOf(worker: SocketAddress, tickets: string[]): Promise<Map<string, number>> {
  const slots = new Map<string, number>();
  for (let first = 0; first < tickets.length; first += KEYS_PER_LINE) {
    const line = tickets
      .slice(first, first + KEYS_PER_LINE)
      .map((ticket) => `show table ${CARRIERS_TABLE} key ${ticket}`)
      .join(';');
    for (const [, ticket, slot] of (await ask(worker, line)).matchAll(/ key=(\S+) .*?server_id=(\d+)/g))
      slots.set(ticket!, Number(slot));
  }
  return slots;
}
