import type { NodeView } from '../../api/views/nodes.ts';
import type { StatusView } from '../../api/views/status.ts';
import { formatTable, type Column } from '../../base/table.ts';
import { plural } from '../../base/text.ts';
import { SECOND } from '../../base/units.ts';
import { callAdmin } from '../admin-client.ts';
import { print, type Common } from '../options.ts';

const COLUMNS: Column<NodeView>[] = [
  { title: 'ID', cell: (node) => node.id },
  { title: 'POOL', cell: (node) => node.pool },
  { title: 'UPSTREAM', cell: (node) => node.name },
  { title: 'STATUS', cell: (node) => node.status },
  { title: 'CONNS', cell: (node) => node.connections, alignRight: true },
  { title: 'WEIGHT', cell: (node) => node.weight, alignRight: true },
  {
    title: 'LATENCY',
    cell: (node) => (node.latency_ms === null ? null : `${Math.round(node.latency_ms)} ms`),
    alignRight: true,
  },
];

export async function status(options: Common): Promise<void> {
  const view = await callAdmin<StatusView>(options.dir, 'GET', '/api/status', undefined, 10 * SECOND);
  const serving = view.nodes.filter((node) => node.status === 'running').length;
  print(options, view, () =>
    [
      `${plural(serving, 'exit')} serving, from ${plural(view.upstreams, 'upstream')} (${view.runtime})`,
      '',
      formatTable(COLUMNS, view.nodes),
    ].join('\n'),
  );
}
