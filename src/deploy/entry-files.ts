import { fingerprint, sha256 } from '../base/hash.ts';
import { secretsIn } from '../cores/check.ts';
import { entryConfig } from '../cores/entry-config.ts';
import type { Topology } from '../topology/topology.ts';
import { toJson } from './recipes.ts';

interface EntryFile {
  content: string;
  hash: string;
  secrets: string[];
}

let cached: { inputs: unknown[]; bySlot: Map<number, EntryFile> } | undefined;

/** With its lists this config can run to megabytes, and most changes of a topology do not touch it. So the last one is kept. */
export function entryFile(topology: Topology, slot: number): EntryFile {
  const { profile, layout, secrets, routes, pools } = topology;
  const inputs = [
    profile,
    secrets,
    fingerprint(
      layout.site,
      pools.map(({ name, frontend }) => [name, frontend]),
    ),
    ...routes,
  ];
  if (cached?.inputs.length !== inputs.length || cached.inputs.some((input, index) => input !== inputs[index]))
    cached = { inputs, bySlot: new Map() };
  let file = cached.bySlot.get(slot);
  if (!file) {
    const content = toJson(entryConfig(topology, slot));
    cached.bySlot.set(slot, (file = { content, hash: sha256(content).slice(0, 12), secrets: secretsIn(content) }));
  }
  return file;
}
