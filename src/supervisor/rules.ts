import { dirname } from 'node:path';
import { z } from 'zod';
import { ExitpoolError } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import { readVersioned, writeVersioned, type VersionedFile } from '../base/versioned-file.ts';
import { storedFile } from '../deploy/stored.ts';
import { loadLists } from '../inventory/geo.ts';
import { addedRule, type AddedRule } from '../profile/added-rules.ts';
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

/** A file and not the store, since `route` and `generate` read it while nothing runs. */
function rulesFile(dir: string): VersionedFile<{ rules: AddedRule[] }> {
  return { ...storedFile(dir, 'rules.json', z.object({ rules: z.array(addedRule) })), spare: true };
}

export async function loadAddedRules(dir: string, log: Log): Promise<AddedRule[]> {
  return (await readVersioned(rulesFile(dir), log))?.rules ?? [];
}

export async function saveAddedRules(dir: string, rules: AddedRule[]): Promise<void> {
  await writeVersioned(rulesFile(dir), { rules });
}
