import { existsSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { readUpstreams } from '../../src/upstreams/subscriptions/formats/read.ts';
import { parseLink } from '../../src/upstreams/protocols/link.ts';

const CASES = new URL('../../../shared/cases/', import.meta.url);
const ABSENT = 'the corpus of sample links is not part of the repository';

/** The part of `actual` that `expected` speaks of, with null for what is absent. */
function within(actual, expected) {
  if (expected === '*' && typeof actual === 'string' && actual) return '*';
  if (!actual || !expected || typeof expected !== 'object' || Array.isArray(expected)) return actual ?? null;
  return Object.fromEntries(Object.entries(expected).map(([key, value]) => [key, within(actual[key], value)]));
}

describe.each(['./', 'field/'])('in %s', (folder) => {
  const base = new URL(folder, CASES);
  const read = (path) => readFileSync(new URL(path, base));

  it('reads the corpus of links', ({ skip }) => {
    skip(!existsSync(base), ABSENT);
    for (const line of read('links.jsonl').toString().trim().split('\n')) {
      const { id, input, expect: expected, reject } = JSON.parse(line);
      if (reject) expect(() => parseLink(input), id).toThrow(new RegExp(reject, 'i'));
      else expect(within(parseLink(input), expected), id).toEqual(expected);
    }
  });

  it('reads the corpus of subscriptions', ({ skip }) => {
    skip(!existsSync(base), ABSENT);
    for (const [file, expected] of Object.entries(JSON.parse(read('subscriptions/expected.json')))) {
      const bytes = read(`subscriptions/${file}`);
      if (expected.reject) {
        expect(() => readUpstreams(bytes), file).toThrow(new RegExp(expected.reject, 'i'));
        continue;
      }
      const { upstreams, problems } = readUpstreams(bytes);
      const found = upstreams.map((upstream, index) => within(upstream, expected.upstreams[index]));
      expect({ upstreams: found, problems: problems.length }, file).toEqual(expected);
    }
  });
});
