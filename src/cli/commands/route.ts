import { lastLaunch } from '../../admin/diagnostics/doctor/folder.ts';
import { whereTo, type Answer } from '../../admin/diagnostics/route-test.ts';
import { composeLayout } from '../../cluster/runtime/compose/layout.ts';
import { lastNativeLayout } from '../../cluster/runtime/native/network.ts';
import type { Layout } from '../../cluster/topology/layout.ts';
import { configOf, loadLayers } from '../../config/layers.ts';
import { loadProfile } from '../../config/profile/load.ts';
import { loadRuleLists } from '../../config/rule-lists.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { createLog, type Log } from '../../lib/log.ts';
import { formatEndpoint } from '../../lib/net/endpoint.ts';
import { printable } from '../../lib/text.ts';
import { routesOf } from '../../routing/routes.ts';
import { print, type Common } from '../options.ts';

interface RouteOptions {
  udp?: boolean;
  client?: string;
  user?: string;
  userAgent?: string;
  at?: string;
}

export async function route(destination: string, options: Common & RouteOptions): Promise<void> {
  const log = createLog();
  const { dir, client, user, userAgent } = options;
  const at = options.at === undefined ? Date.now() : Date.parse(options.at);
  if (Number.isNaN(at)) throw new ExitpoolError('bad_input', '--at must be a moment such as 2030-01-31T09:30+01:00.');
  const { profile } = await loadProfile(options.profile);
  const { config, notes } = configOf(await loadLayers(profile, dir, log));
  for (const note of notes) log.warn(note);
  const { lists, missing } = await loadRuleLists(config, { dir, fetch: 'missing', log });
  if (missing.length > 0) throw new ExitpoolError('unavailable', missing.join('\n'));
  const question = { destination, network: options.udp ? 'udp' : 'tcp', client, user, userAgent, at } as const;
  const routes = routesOf(config.routing, lists, config.users);
  const answer = await whereTo(question, { config, routes, layout: await layoutIn(dir, log) });
  print(options, answer, () => describe(answer).map(printable).join('\n'));
}

/** Which addresses are refused depends on the runtime, so this is the one that the folder was last used with. */
async function layoutIn(dir: string, log: Log): Promise<Layout> {
  const launch = await lastLaunch(dir, log);
  return launch ? composeLayout(launch) : lastNativeLayout(dir, log);
}

function describe({ to, rule, place, item, entry, ...destination }: Answer): string[] {
  const listed = item && /^(geosite|geoip|ext):/.test(item);
  return [
    `${formatEndpoint(destination)} -> ${to}`,
    `  rule:    ${rule}${place ? ` (${place})` : ''}`,
    ...(item ? [`  matched: ${listed ? `${entry}, in ${item}` : item}`] : []),
  ];
}
