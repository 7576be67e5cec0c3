import { dirname } from 'node:path';
import { ExitpoolError } from '../base/errors.ts';
import { loadLists } from '../inventory/geo.ts';
import type { Profile } from '../profile/profile.ts';
import { listsNamedIn, type Lists } from '../routing/routes.ts';
import type { LoadOptions } from '../inventory/inventory.ts';

export interface LoadedLists {
  lists: Lists;
  /** Why lists that the rules name are not at hand. */
  missing: string[];
  /** When their data is next to be fetched. */
  dueAt?: number;
}

/** Looks up the lists that the rules name. An unknown one is an error that names its rule. */
export async function loadRuleLists(
  { routing, install, listen, origin }: Profile,
  options: Omit<LoadOptions, 'ownProxies'>,
): Promise<LoadedLists> {
  const lists = await loadLists(listsNamedIn(routing.rules), {
    ...options,
    lists: routing.lists,
    baseDir: dirname(origin.readFrom),
    geo: { ...routing.geo, mirror: routing.geo.mirror ?? install.mirror },
    ownProxies: [listen.socks, listen.http],
  }).catch((error: unknown) => {
    if (!(error instanceof ExitpoolError)) throw error;
    const items = routing.rules.flatMap((rule) =>
      [...(rule.domain ?? []), ...(rule.ip ?? [])].map((item) => ({ item, rule })),
    );
    const [blamed] = items
      .filter(({ item }) => item.includes(':') && error.message.includes(item))
      .sort((a, b) => b.item.length - a.item.length);
    throw blamed
      ? new ExitpoolError(
          error.code,
          `${blamed.rule.place ? `${blamed.rule.place}: ` : ''}${blamed.rule.label}: ${error.message}`,
        )
      : error;
  });
  return { lists, missing: [...new Set(lists.missing.values())], dueAt: lists.dueAt };
}
