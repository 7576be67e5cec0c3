import type { ConnectionsView } from '../../admin/api/responses/connections.ts';
import { ageOf, destinationOf } from '../../admin/wording.ts';
import type { ConnectionView } from '../../gateway/messages.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import type { Column } from '../../lib/table.ts';
import { plural, printable } from '../../lib/text.ts';
import { formatSize, SECOND } from '../../lib/units.ts';
import { callAdmin } from '../admin-client.ts';
import { printMessage, type Common } from '../options.ts';
import { isScreen, screenTable } from '../screen.ts';
import { showOrWatch } from '../watch.ts';

type Options = Common & { watch?: boolean; close?: string };

/** The count, a blank line, the titles and the watch's clock. */
const OTHER_LINES = 4;

const COLUMNS: Column<ConnectionView>[] = [
  { title: 'ID', cell: ({ id }) => id },
  { title: 'DESTINATION', cell: (each) => (each.network === 'udp' ? 'udp ' : '') + destinationOf(each), shrinks: true },
  { title: 'FROM', cell: ({ user, client }) => user ?? client, shrinks: true, optional: true },
  { title: 'RULE', cell: ({ rule }) => rule, shrinks: true, optional: true },
  { title: 'UPSTREAM', cell: ({ pool, upstream }) => (pool === null ? 'direct' : upstream), shrinks: true },
  { title: 'DOWN', cell: (each) => formatSize(each.down_bytes), alignRight: true },
  { title: 'UP', cell: (each) => formatSize(each.up_bytes), alignRight: true, optional: true },
  { title: 'AGE', cell: ageOf, alignRight: true },
];

export async function connections(search: string | undefined, options: Options): Promise<void> {
  const ask = (): Promise<ConnectionsView> => list(search, options);
  if (options.close === undefined) return showOrWatch(ask, (view) => describe(view, search), options);
  if (search !== undefined || options.watch)
    throw new ExitpoolError('bad_input', '--close takes one id, and cannot go with a search or with --watch.');
  const path = `/api/connections/${encodeURIComponent(options.close)}`;
  const answer = await callAdmin<{ message: string }>(options.dir, 'DELETE', path);
  printMessage(options, answer);
}

function list(search = '', { dir, watch, json }: Options): Promise<ConnectionsView> {
  const query = new URLSearchParams({ search });
  // Laying out thousands of rows each second, to show a screenful, would keep a core busy.
  if (watch && !json && isScreen(process.stdout) && process.stdout.rows)
    query.set('limit', String(Math.max(1, process.stdout.rows - OTHER_LINES)));
  return callAdmin(dir, 'GET', `/api/connections?${query.toString()}`, undefined, 10 * SECOND);
}

function describe({ connections: shown, matching = shown.length }: ConnectionsView, search?: string): string {
  const filter = search ? ` with "${printable(search)}"` : '';
  if (matching === 0) return `No open connections${filter}.`;
  const part = shown.length < matching ? `; the newest ${shown.length}` : '';
  return `${plural(matching, 'open connection')}${filter}${part}:\n\n${screenTable(COLUMNS, shown)}`;
}
