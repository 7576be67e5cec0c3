/** Each reader, with samples that it takes whole. `read` goes on to use what was read, as the product would. */
import assert from 'node:assert/strict';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { importClash } from '../../dist/config/import/import.js';
import { parseProfile } from '../../dist/config/profile/load.js';
import { listSessions } from '../../dist/gateway/sessions/list.js';
import { Sessions } from '../../dist/gateway/sessions/sessions.js';
import { atOnce } from '../../dist/lib/slices.js';
import { readVersioned } from '../../dist/lib/versioned-file.js';
import { ItemIndex } from '../../dist/routing/item-index.js';
import { compile } from '../../dist/routing/lists/compile.js';
import { encodeSites, openIps, openSites } from '../../dist/routing/lists/dat.js';
import { readPacked } from '../../dist/routing/lists/folder.js';
import { parseList } from '../../dist/routing/lists/source.js';
import { readContent } from '../../dist/routing/sets/content.js';
import { SessionMemory } from '../../dist/supervisor/jobs/session-memory.js';
import { layersIn } from '../../dist/supervisor/replicas/layers.js';
import { MapCopy } from '../../dist/supervisor/replicas/map-copy.js';
import { ownCopyFile } from '../../dist/supervisor/replicas/own-copy.js';
import { SharedState } from '../../dist/supervisor/replicas/shared-state.js';
import { Tallies, tallyEntry } from '../../dist/supervisor/replicas/tallies.js';
import { EmbeddedStore } from '../../dist/supervisor/store/embedded.js';
import { readUpstreams } from '../../dist/upstreams/subscriptions/formats/read.js';
import { poolNamesOf, readLogin, readOpenLogin } from '../../dist/users/login.js';

const log = { warn() {} };
const json = (...values) => values.map((value) => `${JSON.stringify(value)}\n`).join('');

const LIST = 'a.example @ads &other\nfull:b.example # note\nkeyword:shop\nregexp:^c[0-9]+\\.example$\n';
const CLASH = `mixed-port: 7890
authentication: ['ann:secret']
base: &base { type: url-test, interval: 300, url: 'http://check.example/' }
proxies:
  - { name: a, type: trojan, server: a.example, port: 443, password: secret }
  - name: b
    type: socks5
    server: b.example
    port: 1080
    dialer-proxy: a
proxy-providers:
  list: { type: http, url: 'https://list.example/', filter: '(?i)jp|us' }
proxy-groups:
  - { name: auto, <<: *base, proxies: [a, b], use: [list] }
  - name: main
    type: fallback
    exclude-filter: '^(?!.*jp)'
    proxies:
      - auto
      - DIRECT
rule-providers:
  ads: { type: inline, behavior: domain, payload: ['+.ads.example'] }
rules:
  - RULE-SET,ads,REJECT
  - DOMAIN-SUFFIX,example.com,auto
  - AND,((NETWORK,udp),(DST-PORT,443)),REJECT
  - IP-CIDR,192.0.2.0/24,b,no-resolve
  - MATCH,main
`;
const SESSION = { version: 1, user: 'ann', owner: 'ann', id: 'a1', lifetimeMs: 600_000, usedAt: 9e12 };
const { profile: PROFILE } = parseProfile('upstreams: [direct]\nusers: [{ name: ann, password: secret }]', 'p');

function saved(folder, name, bytes) {
  rmSync(join(folder, `${name}.spare`), { force: true });
  writeFileSync(join(folder, name), bytes);
  return join(folder, name);
}

const everyList = (lists) => lists.names().flatMap((name) => lists.get(name)).length;

const lines = (length, line) => Array.from({ length }, (_, index) => `${line(index)}\n`).join('');
const patterns = (start) => lines(200, (index) => `${start}${'[a-z]{900}'.repeat(8)}${index}`);

/** `read` gives how many things it found. `bombs` are small files that would take far more than the heap. */
export const READERS = {
  'vendor lists': {
    samples: [
      '# bought\n192.0.2.1:8080:ann:secret\nann:secret@b.example:1080 # two\nsocks5://[2001:db8::1]:1080:ann:secret\n',
      'Proxy list\nHost,Port,Username,Password,Country,Type\n192.0.2.1,8080,ann,"se,cret",US,HTTP(S)\nb.example,1080,bob,x,Japan,socks5\n',
      '192.0.2.1\t8080\tann\tsecret\tus\n192.0.2.2\t8080\tbob\tsecret\tde\n',
    ],
    read: (bytes) => readUpstreams(bytes).upstreams.length,
  },
  'rule sets': {
    samples: [
      'payload:\n  - \'+.a.example\' # note\n  - "*.b.example"\n  - 192.0.2.0/24\n  - 2001:db8::1-2001:db8::ff\n',
      '{"payload": ["a.example", \'.b.example\', keyword:shop]}\n',
      '0.0.0.0 a.example b.example\nDOMAIN-REGEX,^c[0-9]+$\nIP-CIDR,192.0.2.0/24,no-resolve\nAND,((NETWORK,udp),(NOT,((DST-PORT,1-9/443))))\n',
    ],
    bombs: () => [patterns('DOMAIN-REGEX,'), lines(1000, () => '0.0.0.0' + ' a'.repeat(8000))],
    /** Its callers name the set before the cause. */
    refuses: (error) => error.constructor === Error,
    read(bytes) {
      const { entries, compounds } = atOnce(readContent(bytes)).set;
      const index = new ItemIndex();
      index.add('set', entries);
      index.findName('c1.b.example', () => {});
      return entries.length + compounds.length;
    },
  },
  'geosite.dat': {
    samples: [encodeSites(compile(new Map([['mine', parseList(LIST, 'mine')]])))],
    bombs: () => ['\n\0'.repeat(4_000_000)],
    read: (bytes) => everyList(openSites(bytes, 'geosite.dat')),
  },
  'geoip.dat': {
    samples: [Buffer.from(`0a280a02555312080a04c0000200101812160a1020010db8${'00'.repeat(12)}102018011801`, 'hex')],
    read: (bytes) => everyList(openIps(bytes, 'geoip.dat')),
  },
  'domain lists': {
    samples: [`${LIST}include:base @ads\n`],
    bombs: () => [patterns('regexp:')],
    read(bytes) {
      const lists = { mine: parseList(bytes.toString(), 'mine'), base: parseList(LIST, 'base') };
      return compile(new Map(Object.entries(lists))).size;
    },
  },
  'packed lists': {
    samples: [json({ version: 1, lists: Object.entries({ base: LIST, mine: 'include:base @-ads\n' }) })],
    read: (bytes, folder) => compile(readPacked(saved(folder, 'own.lists.json', bytes))).size,
  },
  'Clash profiles': {
    samples: [CLASH],
    read(bytes) {
      const { text, counts } = importClash(bytes, { url: 'https://clash.example/', destination: '/nowhere' });
      const load = () => parseProfile(text, '/nowhere/profile.yaml');
      // A value may be too long for a profile, which `init` then says.
      if (bytes.length > 8192) load();
      else assert.doesNotThrow(load);
      return counts.rules;
    },
  },
  logins: {
    samples: ['ann-country-us-pool-far-east-session-a1-lifetime-30'],
    refuses: () => false,
    read(bytes) {
      const [text, pools] = [bytes.toString(), poolNamesOf(['far-east'])];
      return [readLogin(text, (name) => name === 'ann', pools), readOpenLogin(text, pools)].filter(Boolean).length;
    },
  },
  'stored sessions': {
    samples: [json({ version: 1 }, { 'session:a1 ann': { ...SESSION, seats: [{ pool: 'a', upstreamId: 'u1' }] } })],
    async read(bytes, folder) {
      const sessions = new Sessions(() => {});
      const calls = {
        takeSessions: ({ all }) => sessions.takeUnsaved(all),
        restoreSessions: (all) => sessions.restore(all),
      };
      const memory = new SessionMemory({ gateway: { call: async (name, request) => calls[name](request) }, log });
      memory.restore(await new EmbeddedStore(saved(folder, 'store.jsonl', bytes), log).load());
      await memory.sync();
      assert(sessions.isRestored);
      return listSessions({ sessions, get() {} }, { search: '', limit: 10 }).total;
    },
  },
  "a replica's state": {
    samples: [
      json({
        ...{ version: 1, id: 'r1', hasJoined: true },
        entries: Object.entries({
          salt: 'salt',
          'user:bob': {
            name: 'bob',
            key: 'ab'.repeat(16),
            id: 'b1',
            added: true,
            fields: { password: 'x', quota: '1GB' },
          },
          'rule:1': { id: '1', rule: { domain: ['a.example'], to: 'reject' } },
        }).map(([key, value], place) => [key, { stamp: 5, place, value }]),
      }),
    ],
    async read(bytes, folder) {
      saved(folder, 'replica.json', bytes);
      const { entries } = (await readVersioned(ownCopyFile(folder), log)) ?? {};
      return layersIn(new SharedState(undefined, entries), PROFILE).storedUsers.users.length - 1;
    },
  },
  "a replica's usage": {
    samples: [
      json({
        version: 1,
        entries: [
          ['20000 r1 day ann', 30, { bytes: [10, 20], name: 'ann' }],
          ['archive ann', 19_000, { total: [1, 2], buckets: { day: [1, 2] } }],
        ],
      }),
    ],
    async read(bytes, folder) {
      saved(folder, 'usage.json', bytes);
      const entries = new Map();
      const set = (field, rank, value) => entries.set(field, { rank, value }) && tallies.note(field);
      const map = { entries, set, drop: (field) => entries.delete(field) | tallies.note(field) };
      const tallies = new Tallies(map, 'r2');
      await new MapCopy(map, folder, 'usage', tallyEntry).restore(log);
      tallies.fold(2e12, { bucket: () => true, total: () => true });
      const { up, down } = tallies.of('ann').total;
      assert(Number.isFinite(up + down));
      return up + down;
    },
  },
};
