/** The commands that ask a running cluster for something. */
import { createInterface } from 'node:readline/promises';
import type { SpeedView } from '../../admin/api/routes/speed-test.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import type { Column } from '../../lib/table.ts';
import { plural, printable } from '../../lib/text.ts';
import { SECOND } from '../../lib/units.ts';
import type { ReloadOutcome } from '../../supervisor/changes.ts';
import { callAdmin } from '../admin-client.ts';
import { print, printMessage, type Common } from '../options.ts';
import { showsProgress, whileShowing } from '../progress.ts';
import { screenTable } from '../screen.ts';

export type Action = 'drain' | 'swap' | 'pin' | 'unpin' | 'ban' | 'unban';

const SPEED_COLUMNS: Column<SpeedView>[] = [
  { title: 'ID', cell: (result) => result.id },
  { title: 'UPSTREAM', cell: (result) => result.name, shrinks: true },
  { title: 'MBIT/S', cell: (result) => (result.error ? null : result.download_mbps), alignRight: true },
  { title: 'MS', cell: (result) => (result.error ? null : result.latency_ms), alignRight: true },
  { title: 'TREND', cell: (result) => result.error ?? result.trend, overflows: true },
];

export async function act(action: Action, target: string, options: Common & { pool?: string }): Promise<void> {
  if ((action === 'ban' || action === 'drain') && !options.json) await confirmIfLast(action, target, options);
  const path = `/api/${action === 'swap' ? 'failover/force' : `nodes/${action}`}/${encodeURIComponent(target)}`;
  const answer = await whileShowing(
    action === 'swap' ? `Proving a replacement for ${target}` : 'Waiting for the cluster',
    () => callAdmin<{ message: string }>(options.dir, 'POST', path, { pool: options.pool }),
  );
  printMessage(options, answer);
}

/** Only somebody at a terminal is asked. A script reads the same warning in the answer. */
async function confirmIfLast(action: 'ban' | 'drain', target: string, { dir }: Common): Promise<void> {
  if (!process.stdin.isTTY || !process.stderr.isTTY) return;
  const path = `/api/nodes/cost/${encodeURIComponent(target)}?of=${action}`;
  const { warning } = await callAdmin<{ warning: string | null }>(dir, 'GET', path);
  if (!warning) return;
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const question = `This is the last server: ${printable(warning)}. Go on? [y/N] `;
  // Ctrl+C and Ctrl+D reject it.
  const answer = await terminal.question(question).catch(() => '');
  terminal.close();
  if (!/^\s*y/i.test(answer)) throw new ExitpoolError('conflict', 'Nothing was changed.');
}

export async function revert(pool: string, options: Common): Promise<void> {
  const path = `/api/load-balancer/overrides/${encodeURIComponent(pool)}`;
  const answer = await callAdmin<{ message: string }>(options.dir, 'DELETE', path);
  printMessage(options, answer);
}

export async function reload(options: Common): Promise<void> {
  const outcome = await whileShowing('Reloading', () => callAdmin<ReloadOutcome>(options.dir, 'POST', '/api/reload'));
  const { upstreams, added, removed, notes } = outcome;
  print(options, outcome, () =>
    [
      `Reloaded: ${plural(upstreams, 'upstream')}, ${added} new and ${removed} gone.`,
      ...notes.map((note) => `  ${printable(note)}`),
    ].join('\n'),
  );
}

export async function speedtest(target: string | undefined, options: Common): Promise<number> {
  const results = await whileShowing(`Testing ${target || 'one exit at a time'}`, async (say) => {
    if (!target) return testAll(options.dir, say);
    return [await callAdmin<SpeedView>(options.dir, 'POST', `/api/speed-test/node/${encodeURIComponent(target)}`)];
  });
  print(options, { results }, () => screenTable(SPEED_COLUMNS, results));
  return results.some(({ error }) => !error) ? 0 : 1;
}

async function testAll(dir: string, say: (doing: string) => void): Promise<SpeedView[]> {
  type Results = { results: SpeedView[] };
  const askedAt = Date.now();
  const count = async (): Promise<void> => {
    const { results } = await callAdmin<Results>(dir, 'GET', '/api/speed-test/summary', undefined, SECOND);
    const done = results.filter(({ tested_at: at }) => at && Date.parse(at) >= askedAt).length;
    say(`Testing one exit at a time: ${done} of ${results.length} measured`);
  };
  // A count that fails only leaves the progress line as it was.
  const counting = showsProgress() ? setInterval(() => void count().catch(() => {}), SECOND) : undefined;
  try {
    return (await callAdmin<Results>(dir, 'POST', '/api/speed-test/run-all')).results;
  } finally {
    clearInterval(counting);
  }
}
