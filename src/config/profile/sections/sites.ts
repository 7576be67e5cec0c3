import { z } from 'zod';
import type { Immutable } from '../../../lib/immutable.ts';
import { listOf, section } from '../../../lib/section-schemas.ts';
import { DAY, SECOND } from '../../../lib/units.ts';
import * as v from '../../../lib/value-schemas.ts';
import { canonicalHost } from '../../../routing/address.ts';

const MAX_GROUPS = 200;
const MAX_DOMAINS = 100;

/** Services whose login, or whose signed links, are checked against the address on several domains. */
const BUILT_IN_GROUPS = [
  ['google.com', 'youtube.com', 'googlevideo.com', 'gmail.com', 'googleusercontent.com'],
  ['chatgpt.com', 'openai.com', 'oaiusercontent.com'],
  ['claude.ai', 'claude.com', 'anthropic.com'],
  ['microsoft.com', 'microsoftonline.com', 'live.com', 'office.com', 'outlook.com'],
  ['apple.com', 'icloud.com'],
  ['x.com', 'twitter.com'],
  ['facebook.com', 'messenger.com', 'instagram.com'],
  ['netflix.com', 'nflxvideo.net'],
  ['steampowered.com', 'steamcommunity.com'],
];

const domain = v.reading('a domain such as example.com', (written) => canonicalHost(written.replace(/^[*+]?\./, '')));

const groups = z
  .record(z.string(), listOf(domain, MAX_DOMAINS), 'must be names, each with a list of domains')
  .refine((all) => Object.keys(all).length <= MAX_GROUPS, `holds too many groups: the limit is ${MAX_GROUPS}`)
  .superRefine((all, context) => {
    const owners = new Map<string, string>();
    for (const [name, domains] of Object.entries(all))
      for (const [index, each] of domains.entries()) {
        const owner = owners.get(each) ?? name;
        owners.set(each, owner);
        if (owner !== name)
          context.addIssue({ code: 'custom', path: [name, index], message: `is in the group ${owner} too` });
      }
  });

export const sites = section({
  keep: v.duration(SECOND, 7 * DAY).prefault('1h'),
  idle: v.duration(0, DAY).prefault('3m'),
  deadline: v.duration(0, DAY).prefault('15m'),
  groups: groups.default({}),
  builtInGroups: v.flag.default(true),
  remember: v.flag.default(false),
}).prefault({});

/** The profile's own come first, and take their domains out of the built-in ones. */
export function siteGroupsOf({ groups, builtInGroups }: Immutable<z.output<typeof sites>>): (readonly string[])[] {
  return [...Object.values(groups), ...(builtInGroups ? BUILT_IN_GROUPS : [])];
}
