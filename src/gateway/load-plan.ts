import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { RULES_FOLDER, type Plan } from '../config/gateway-plan.ts';
import { sha256 } from '../lib/hash.ts';
import { ownAddresses } from '../lib/net/interfaces.ts';
import { Guard } from '../routing/guard.ts';
import { Matcher, type DestinationOf } from '../routing/matcher.ts';
import { Router } from '../routing/router.ts';
import type { IndexedRoute } from '../routing/rulebook.ts';
import { addressesOf } from './dialling/lookup.ts';

export interface LoadedPlan {
  hash: string;
  plan: Plan;
  matcher: Matcher;
  router: Router;
}

/** Reads the plan and indexes its rules. Whatever is the same as `before` is taken from there. */
export function loadPlan(path: string, destinationOf: DestinationOf, before?: LoadedPlan): LoadedPlan {
  const text = readFileSync(path, 'utf8');
  const hash = sha256(text);
  if (before?.hash === hash) return before;
  // After an upgrade, a gateway that is started again may meet the plan of the supervisor that still runs.
  const plan = { siteGroups: [], liveness: {}, ...(JSON.parse(text) as object) } as unknown as Plan;
  const { routes, timeZone, sniff, resolve } = plan.routing;
  const read = (name: string): string => readFileSync(join(dirname(path), RULES_FOLDER, `${name}.json`), 'utf8');
  const matcher =
    before?.plan.routing.routes === routes && before.plan.routing.timeZone === timeZone
      ? before.matcher
      : new Matcher(JSON.parse(read(routes)) as IndexedRoute[], timeZone, read, before?.matcher);
  const guard = new Guard(plan.routing.guard, ownAddresses);
  const router = new Router({ matcher, sniff, guard, resolve, lookUp: addressesOf, destinationOf });
  return { hash, plan, matcher, router };
}
