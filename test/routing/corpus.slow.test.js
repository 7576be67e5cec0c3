import { existsSync } from 'node:fs';
import fc from 'fast-check';
import pLimit from 'p-limit';
import { expect, onTestFinished, test } from 'vitest';
import { compile } from '../../src/routing/lists/compile.ts';
import { entryMatches } from '../../src/routing/lists/entry.ts';
import { readFolder } from '../../src/routing/lists/folder.ts';
import { CORPUS, corpusFolder, NO_CORPUS } from './lists/lists.js';
import { openWorld } from './world.js';

/** Nothing goes direct, so these real names never leave the lab. */
const RULES = [
  { domain: 'geosite:category-ads-all', to: 'reject' },
  { domain: 'geosite:google@cn', to: 'default' },
  { domain: ['geosite:netflix', 'geosite:google'], to: 'jp' },
  { domain: 'geosite:cn', to: 'other' },
  { domain: 'geosite:geolocation-!cn', to: 'jp' },
];

/** Where the rules send a name, by trying every entry in turn. */
function byScanning(lists, name) {
  const holds = (item) => {
    const [list, attribute] = item.slice('geosite:'.length).split('@');
    return lists
      .get(list)
      .some((entry) => (!attribute || entry.attributes.includes(attribute)) && entryMatches(entry, name));
  };
  return RULES.find(({ domain }) => [domain].flat().some(holds))?.to ?? 'default';
}

/** As many from a short list as from a long one, each as it is, as a subdomain, or as a near miss. */
function sampleNames(lists) {
  const values = ['category-ads-all', 'netflix', 'google', 'cn', 'geolocation-!cn'].map((name) =>
    lists.get(name).flatMap(({ type, value }) => (type === 'regexp' ? [] : value)),
  );
  const listed = fc.oneof(...values.map((each) => fc.nat(each.length - 1).map((index) => each[index])));
  const name = fc.tuple(fc.constantFrom('', 'www.', 'x'), listed).map((parts) => parts.join(''));
  return [...new Set(fc.sample(fc.noBias(name), { seed: 6, numRuns: 1000 }))].slice(0, 500);
}

test("`route` agrees with the gateway on 500 names from the community's lists", async ({ skip }) => {
  skip(!existsSync(CORPUS), NO_CORPUS);
  const lists = await corpusFolder();
  const compiled = compile(readFolder(lists));
  const names = sampleNames(compiled);
  expect(names).toHaveLength(500);
  const world = await openWorld();
  onTestFinished(world.close, 60_000);
  await world.start({ routing: { lists, rules: RULES, private: 'reject' } });
  await world.cluster.ready({ exits: 3 });
  const destination = (name) => `${name}:${world.lab.origin.ports.http}`;
  const spelt = (name, index) => [name, name.toUpperCase(), `${name}.`][index % 3];
  const observed = await pLimit(32).map(names, async (name, index) => [name, await world.reach(spelt(name, index))]);
  const predicted = await pLimit(4).map(names, async (name) => [name, (await world.predict(destination(name))).to]);
  expect(predicted).toEqual(observed);
  expect(observed).toEqual(names.map((name) => [name, byScanning(compiled, name)]));
  for (const target of ['reject', 'default', 'other', 'jp']) {
    const [name] = observed.find(([, to]) => to === target);
    expect(JSON.parse((await world.cluster.cli('route', destination(name), '--json')).stdout).to).toBe(target);
  }
});
