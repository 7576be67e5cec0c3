/** Reads HAProxy's replies. Columns are found by name, since versions append new ones. */
import type { Traffic } from '../topology/readings.ts';
import type { AdminState } from './backends.ts';

export interface ServerStats extends Traffic {
  backend: string;
  server: string;
  down: boolean;
  weight: number;
  /** The last finished check; absent before the first. */
  check?: { ok: boolean; ms: number };
}

export const SHOW_SERVER_STATS = 'show stat -1 4 -1';
export const SHOW_TOTALS = 'show stat -1 2 -1';
export const showServerStats = (backend: string): string => `show stat ${backend} 4 -1`;

/** Of each backend. `totals` changes with its traffic, and when a server of it enters or leaves service. */
export function parseTotals(reply: string): { backend: string; connections: number; totals: string }[] {
  return rowsOf(reply, '# pxname', ',').map((cell) => ({
    backend: cell('pxname'),
    connections: Number(cell('scur')),
    totals: ['scur', 'stot', 'bin', 'bout', 'act', 'uweight'].map(cell).join(),
  }));
}

export function parseStats(reply: string): ServerStats[] {
  return rowsOf(reply, '# pxname', ',').map((cell) => {
    const checkStatus = cell('check_status').replace('* ', '');
    return {
      backend: cell('pxname'),
      server: cell('svname'),
      down: cell('status').startsWith('DOWN'),
      weight: Number(cell('uweight')),
      connections: Number(cell('scur')),
      opened: Number(cell('stot')),
      bytesUp: Number(cell('bin')),
      bytesDown: Number(cell('bout')),
      check: /^L[467]/.test(checkStatus)
        ? { ok: checkStatus === 'L7OK', ms: Number(cell('check_duration')) }
        : undefined,
    };
  });
}

const FORCED_MAINT = 0x01;
const FORCED_DRAIN = 0x08;

/** Admin states by `backend/server`, from `show servers state`. */
export function parseAdminStates(reply: string): Map<string, AdminState> {
  return new Map(
    rowsOf(reply, '# be_id', ' ').map((cell) => {
      const flags = Number(cell('srv_admin_state'));
      return [
        `${cell('be_name')}/${cell('srv_name')}`,
        flags & FORCED_MAINT ? 'maint' : flags & FORCED_DRAIN ? 'drain' : 'ready',
      ];
    }),
  );
}

const CHECK = { configured: 0x02, enabled: 0x04 };

/** Whether each server that has a check runs it, by `backend/server`, from `show servers state`. */
export function parseCheckStates(reply: string): Map<string, boolean> {
  return new Map(
    rowsOf(reply, '# be_id', ' ')
      .filter((cell) => Number(cell('srv_check_state')) & CHECK.configured)
      .map((cell) => [`${cell('be_name')}/${cell('srv_name')}`, (Number(cell('srv_check_state')) & CHECK.enabled) > 0]),
  );
}

export function parseInfo(reply: string): { pid: number; maxConnections: number; shape?: string } {
  return {
    pid: Number(/^Pid: (\d+)/m.exec(reply)?.[1]),
    maxConnections: Number(/^Maxconn: (\d+)/m.exec(reply)?.[1]),
    shape: /^description: (\w+)/im.exec(reply)?.[1],
  };
}

/** From `show sess`. */
export function parseSessions(reply: string): { id: string; server: string }[] {
  return [...reply.matchAll(/^(0x[\da-f]+): .*? srv=(\S+)/gm)].map(([, id = '', server = '']) => ({ id, server }));
}

export function parseFailedReloads(showProc: string): number {
  return Number(/\[failed: (\d+)\]/.exec(showProc)?.[1] ?? 0);
}

/** The workers that a reload left behind with their open tunnels, from the master's `show proc`. */
export function parseOldWorkers(reply: string): number[] {
  const listed = reply.split('# old workers')[1] ?? '';
  return [...listed.matchAll(/^(\d+)\s+worker/gm)].map((match) => Number(match[1]));
}

/** Of the tables that begin at `heading` and end at the next empty line. */
function rowsOf(reply: string, heading: string, separator: string): ((column: string) => string)[] {
  return reply
    .split(heading)
    .slice(1)
    .flatMap((rest) => {
      const [table = ''] = (heading.slice(2) + rest).split('\n\n', 1);
      const [header = '', ...lines] = table.split('\n');
      const columns = new Map(header.split(separator).map((name, index) => [name, index]));
      return lines.filter(Boolean).map((line) => {
        const cells = line.split(separator);
        return (column: string) => cells[columns.get(column) ?? -1] ?? '';
      });
    });
}
