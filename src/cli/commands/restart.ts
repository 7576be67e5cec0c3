import { COMPOSE_RESTART } from '../../cluster/runtime/advice.ts';
import { withTicket } from '../../cluster/runtime/native/restart-ticket.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { plural, printable } from '../../lib/text.ts';
import type { Release, RestartOutcome } from '../../supervisor/context.ts';
import { callAdmin } from '../admin-client.ts';
import { print, type Common } from '../options.ts';
import { whileShowing } from '../progress.ts';

export async function restart(options: Common): Promise<void> {
  const { dir } = options;
  const { runtime } = await callAdmin<{ runtime: string }>(dir, 'GET', '/api/status');
  if (runtime === 'compose') throw new ExitpoolError('conflict', COMPOSE_RESTART);
  const outcome = await whileShowing('Restarting', () =>
    withTicket(dir, (ticket) => callAdmin<RestartOutcome>(dir, 'POST', '/api/restart', { ticket })),
  );
  print(options, outcome, () => linesOf(outcome).map(printable).join('\n'));
}

function linesOf({ from, to, old_connections: carried, notes }: RestartOutcome): string[] {
  const named = ({ version, node }: Release): string =>
    from.node === to.node ? version : `${version} on Node ${node}`;
  const moved = `The old one ran from ${from.path}. If it is a service, run \`exitpool service install\` again, or its next start goes back.`;
  return [
    `Restarted from ${named(from)} to ${named(to)}, which runs from ${to.path}.`,
    ...(carried ? [`The old gateway still carries ${plural(carried, 'connection')}, and ends with the last.`] : []),
    ...(carried === 0 ? ['The old gateway carries no connection.'] : []),
    ...(from.path === to.path && from.node === to.node ? [] : [moved]),
    ...notes.map((note) => `  ${note}`),
  ];
}
