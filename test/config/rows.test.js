/** A long profile's rows are read by a short cut, which must change nothing. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { withoutRows } from '../../src/config/profile/rows.ts';
import { readYaml } from '../../src/config/profile/yaml.ts';

const PADDING = `\n# ${'x'.repeat(20_000)}`;

const usual = fc.constantFrom('a.test', 'geoip:cn', '9.0.0.0/8', '443', "'full:a, to: b'", '"自动 ]"', 'true');
const odd = fc.oneof(
  fc.constantFrom(
    'null',
    'null.test',
    '~',
    "''",
    "'it''s'",
    '"a\\n"',
    '${A}',
    "'${A}'",
    'a:',
    'a #b',
    '*x',
    '[]',
    '{ a: b }',
  ),
  fc.string({ maxLength: 4 }),
);
const text = fc.oneof({ arbitrary: usual, weight: 12 }, odd);
const value = fc.oneof(
  text,
  text,
  fc.array(text, { minLength: 1, maxLength: 3 }).map((all) => `[${all.join(', ')}]`),
);
const key = fc.constantFrom('domain', 'ip', 'to', 'set', 'port', 'password', 'constructor', 'null');
const row = fc
  .array(fc.tuple(key, value), { minLength: 1, maxLength: 2 })
  .map((pairs) => `  - { ${pairs.map((pair) => pair.join(': ')).join(', ')} }`);
const other = fc.constantFrom(
  '',
  '  # c',
  '  - a',
  '  - |',
  '    - { to: a }',
  '    b',
  "  - 'a",
  "    b'",
  '  - &x a',
  '  - k:',
);
const lines = fc.array(fc.oneof({ arbitrary: row, weight: 3 }, other), { maxLength: 6 });

function readingOf(source) {
  const { data, complaints, variables, lineOf } = readYaml(source, { A: 'set' });
  const places = complaints.length > 0 ? [] : [data.list].flat().map((_, index) => lineOf(['list', index, 'to']));
  return { data, faults: complaints.map(({ message }) => message), variables, places };
}

test('a file reads the same, with the same line numbers, whether it is short or long', () => {
  const sources = fc.sample(lines, { seed: 17, numRuns: 800 }).map((all) => `list:\n${all.join('\n')}\nend: x`);
  expect(sources.filter((source) => withoutRows(source).source !== source).length).toBeGreaterThan(400);
  for (const source of sources) expect(readingOf(source + PADDING), source).toEqual(readingOf(source));
});

test('rows count towards the limit of values that aliases may expand to', () => {
  const rows = `  - { a: [${Array(200).fill('b').join(', ')}] }\n`.repeat(50);
  const { complaints } = readYaml(`a: &a\n${rows}b: [${Array(200).fill('*a')}]`, {});
  expect(complaints[0].message).toContain('too many values');
});
