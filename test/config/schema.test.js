import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { buildSchema, formatSchema, SCHEMA_FILE } from '../../scripts/profile-schema.js';
import { PACKAGE_ROOT } from '../../src/lib/package.ts';
import { parseProfile } from '../../src/config/profile/load.ts';
import { profileSchema } from '../../src/config/profile/profile.ts';
import { section } from '../../src/lib/section-schemas.ts';
import { flag, forms } from '../../src/lib/value-schemas.ts';

const shipped = readFileSync(SCHEMA_FILE, 'utf8');
const validate = new Ajv({ allowUnionTypes: true }).compile(JSON.parse(shipped));
const editorAccepts = (source) => validate(parse(source, { merge: true }));
const load = (source) => parseProfile(source, 'profile.yaml', { EXITS: '3' }).profile;

test('the shipped schema is what `npm run schema` writes from the loader', async () => {
  expect(shipped).toBe(await formatSchema(buildSchema(profileSchema, forms)));
});

test('a key that only the loader or only the descriptions have is named', () => {
  expect(() => buildSchema(section({ added: flag }), forms, { removed: 'Gone.' })).toThrow(
    /added has no description; removed is not a key/,
  );
});

test('writing out every default changes nothing', () => {
  const defaults = (schema) => {
    const { properties } = schema.anyOf?.[0] ?? schema;
    if (schema.default !== undefined || !properties) return schema.default;
    return Object.fromEntries(Object.entries(properties).map(([key, value]) => [key, defaults(value)]));
  };
  const whole = JSON.parse(shipped);
  const pool = { ...defaults(whole.properties.pools.anyOf[0].additionalProperties), match: null, health: null };
  const written = JSON.stringify({ ...defaults(whole), dns: null, pools: { default: pool } });
  expect(JSON.parse(written)).toMatchObject({ health: { interval: '30s' }, listen: { socks: 1080 } });
  expect(editorAccepts(written)).toBe(true);
  expect(load(written)).toEqual(load('{}'));
});

const files = ['profiles', 'test/cluster/golden/profiles'].flatMap((folder) =>
  readdirSync(join(PACKAGE_ROOT, folder)).flatMap((file) => (file === 'default.yaml' ? [] : join(folder, file))),
);

test.each(files.filter((file) => file.endsWith('.yaml')))('accepts %s', (file) => {
  editorAccepts(readFileSync(join(PACKAGE_ROOT, file), 'utf8'));
  expect(validate.errors).toBeNull();
});

test.each([
  'listen: { socks: 1081, http: "8119", admin: "127.0.0.1:8081" }',
  'upstreams: trojan://password@127.0.0.1:9',
  'upstreams: [{ link: "trojan://password@127.0.0.1:9", country: NO, mux: yes, tier: "2", weight: 0.5 }]',
  'subscriptions: [links.txt, { url: "http://127.0.0.1:9/", refresh: 1.5 H, headers: { X-Id: 7 } }]',
  'pools: { default: { exits: 2, strategy: Round_Robin, scale: { cpuAbove: true, memoryAbove: 1GiB } } }',
  'pools:\n  default:\n    exits: ${EXITS}\n    maxRtt: ${RTT:-2s}',
  'x-small: &small { exits: 1 }\npools: { default: { <<: *small, match: { country: jp } } }',
  'speedTest: false\negress: off\naccessLog: true\nhealth: { secondUrl: false }\ndns: https://127.0.0.1/dns-query',
  'alerts: { cpuAbove: 90%, memoryAbove: false, dataLeftBelow: 5 }',
  'users: { name: ann, password: 123456, expires: 2027-06-30 }',
  'routing: { rules: { port: 25, to: reject } }',
  'upstreams:\npools:\n  default:\nhealth:\n  url: ""',
])('the schema and the loader both accept %j', (source) => {
  expect(() => load(source)).not.toThrow();
  expect(editorAccepts(source)).toBe(true);
});

test.each([
  'upstream: []',
  'admin: { pasword: secret }',
  'admin: { password: [one, two] }',
  'listen: 1080',
  'upstreams: [{ name: no link }]',
  'health: { interval: 30 }',
  'health: { url: example.com }',
  'pools: { default: { exits: 65 } }',
  'pools: { default: { exits: many } }',
  'pools: { default: { strategy: fastest } }',
  'pools: { default: { match: { country: japan } } }',
  'pools: { default: { x-note: only at the top } }',
  'speedTest: sometimes',
  'retry: 2',
  'swap: { memoryAbove: 1000 }',
  'routing: { rules: [{ port: 25 }] }',
])('the schema and the loader both refuse %j', (source) => {
  expect(() => load(source)).toThrow('profile.yaml:');
  expect(editorAccepts(source)).toBe(false);
});
