/** The commands that ask a running cluster for something. */
import type { SpeedView } from '../../api/routes/speed-test.ts';
import { formatTable, type Column } from '../../base/table.ts';
import { plural, printable } from '../../base/text.ts';
import type { ReloadOutcome } from '../../supervisor/upkeep.ts';
import { callAdmin } from '../admin-client.ts';
import { print, type Common } from '../options.ts';

export type Action = 'drain' | 'swap' | 'pin' | 'unpin' | 'ban' | 'unban';

const SPEED_COLUMNS: Column<SpeedView>[] = [
  { title: 'ID', cell: (result) => result.id },
  { title: 'UPSTREAM', cell: (result) => result.name },
  { title: 'MBIT/S', cell: (result) => (result.error ? null : result.download_mbps), alignRight: true },
  { title: 'MS', cell: (result) => (result.error ? null : result.latency_ms), alignRight: true },
  { title: 'TREND', cell: (result) => result.error ?? result.trend },
];

export async function act(action: Action, target: string, options: Common & { pool?: string }): Promise<void> {
  const path = `/api/${action === 'swap' ? 'failover/force' : `nodes/${action}`}/${encodeURIComponent(target)}`;
  const answer = await callAdmin<{ message: string }>(options.dir, 'POST', path, { pool: options.pool });
  print(options, answer, () => `${printable(answer.message)}.`);
}

export async function reload(options: Common): Promise<void> {
  const outcome = await callAdmin<ReloadOutcome>(options.dir, 'POST', '/api/reload');
  const { upstreams, added, removed, notes } = outcome;
  print(options, outcome, () =>
    [
      `Reloaded: ${plural(upstreams, 'upstream')}, ${added} new and ${removed} gone.`,
      ...notes.map((note) => `  ${printable(note)}`),
    ].join('\n'),
  );
}

export async function speedtest(target: string | undefined, options: Common): Promise<number> {
  if (process.stderr.isTTY) console.error('Testing, one exit at a time...');
  const { results } = target
    ? {
        results: [
          await callAdmin<SpeedView>(options.dir, 'POST', `/api/speed-test/node/${encodeURIComponent(target)}`),
        ],
      }
    : await callAdmin<{ results: SpeedView[] }>(options.dir, 'POST', '/api/speed-test/run-all');
  print(options, { results }, () => formatTable(SPEED_COLUMNS, results));
  return results.some(({ error }) => !error) ? 0 : 1;
}
