import { posix } from 'node:path';
import { MANY_EXITS, RULES_FOLDER } from '../../config/gateway-plan.ts';
import { fingerprint } from '../../lib/hash.ts';
import { getOrInsert } from '../../lib/maps.ts';
import type { Route } from '../../routing/routes.ts';
import { rulebookOf } from '../../routing/rulebook.ts';
import type { Topology } from '../topology/topology.ts';
import { gatewayPlanOf } from './gateway-plan.ts';
import { ACCESS_LOG, PLAN_FILE, toJson, type RenderTarget } from './processes.ts';

export const RULES_PATH = posix.join(posix.dirname(PLAN_FILE), RULES_FOLDER);

/** Rules can run to megabytes, and most changes of a topology do not touch them. */
const ruleFiles = new WeakMap<Route[], { routes: string; files: [string, string][] }>();

/** The plan, and the files that it names. */
export function gatewayFiles(topology: Topology, target: RenderTarget): [path: string, content: string][] {
  const { routes, files } = getOrInsert(ruleFiles, topology.routes, () => ruleFilesOf(topology.routes));
  const accessLog = target.pathOf(ACCESS_LOG);
  const plan = gatewayPlanOf(topology, { routes, accessLog });
  // Indentation would double the size of a large one.
  const isLarge = plan.pools.some(({ exits }) => exits.length > MANY_EXITS);
  return [
    ...files,
    [PLAN_FILE, isLarge ? `${JSON.stringify(plan)}\n` : toJson(plan)],
    [`${posix.dirname(ACCESS_LOG.file)}/README`, 'The gateway writes here when the profile has accessLog: true.\n'],
  ];
}

function ruleFilesOf(source: Route[]): { routes: string; files: [string, string][] } {
  const { routes, lists } = rulebookOf(source);
  const text = `[\n${routes.map((route) => JSON.stringify(route)).join(',\n')}\n]\n`;
  const name = `routes-${fingerprint(text)}`;
  const files = [...lists, [name, text] as const];
  return { routes: name, files: files.map(([each, json]) => [`${RULES_PATH}/${each}.json`, json]) };
}
