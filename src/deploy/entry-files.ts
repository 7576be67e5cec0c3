import { join } from 'node:path';
import { fingerprint, sha256 } from '../base/hash.ts';
import { secretsIn } from '../cores/check.ts';
import { entryConfig } from '../cores/entry-config.ts';
import { fixedPartOf, inboundsOf } from '../cores/entry-inbounds.ts';
import type { Topology } from '../topology/topology.ts';
import { ACCESS_LOG, toJson, type Stage } from './recipes.ts';

interface EntryFile {
  content: string;
  /** Names all but the accounts, which a running entry can take. */
  hash: string;
  secrets: string[];
}

let cached: { inputs: unknown[]; bySlot: Map<number, EntryFile> } | undefined;

/** With its lists this config can run to megabytes, and most changes of a topology do not touch it. So the last one is kept. */
export function entryFile(topology: Topology, stage: Stage, slot: number): EntryFile {
  const { profile, layout, secrets, routes, pools, barred } = topology;
  const accessLog = stage.hostDir ? join(ACCESS_LOG.mountAt, ACCESS_LOG.name) : accessLogPath(stage);
  const frontends = pools.map(({ name, frontend }) => [name, frontend]);
  const inputs = [profile, secrets, fingerprint(layout.site, frontends, [...barred], accessLog), ...routes];
  if (cached?.inputs.length !== inputs.length || cached.inputs.some((input, index) => input !== inputs[index]))
    cached = { inputs, bySlot: new Map() };
  let file = cached.bySlot.get(slot);
  if (!file) {
    const inbounds = inboundsOf(topology);
    const content = toJson(entryConfig(topology, { slot, inbounds, accessLog }));
    const fixed = inbounds.map((inbound) => fixedPartOf(inbound, topology));
    const shape = profile.needsLogin ? toJson(entryConfig(topology, { slot, inbounds: fixed, accessLog })) : content;
    cached.bySlot.set(slot, (file = { content, hash: sha256(shape).slice(0, 12), secrets: secretsIn(content) }));
  }
  return file;
}

/** As this process sees it. */
export function accessLogPath({ dir }: Stage): string {
  return join(dir, ACCESS_LOG.folder, ACCESS_LOG.name);
}
