import { expect, test } from 'vitest';
import { receptionOf } from '../../../src/admin/diagnostics/admission-test.ts';
import { composeLayout } from '../../../src/cluster/runtime/compose/layout.ts';
import { nativeLayout } from '../../../src/cluster/runtime/native/layout.ts';
import { configOf } from '../../../src/config/layers.ts';
import { parseProfile } from '../../../src/config/profile/load.ts';
import { settled } from '../../../src/users/stored-users.ts';

const LAYOUTS = {
  native: nativeLayout({ firstPort: 20_000, socketDir: '/run/x' }),
  compose: composeLayout({ network: { subnet: '10.213.7.0/24' }, engine: {} }),
};
const users = [
  { name: 'ann', password: 'x' },
  { name: 'loc', password: 'x', allow: '127.0.0.1' },
  { name: 'tv', port: 8119, allow: '192.168.2.20' },
];
const LAN = { socks: '0.0.0.0:1080', allow: '192.168.1.0/24' };

test.each([
  [LAN, { client: '192.168.1.5', user: 'ann' }, undefined],
  [LAN, { client: '192.168.2.5', user: 'ann' }, 'not_allowed'],
  [LAN, { client: '192.168.2.5' }, 'not_allowed'],
  [{ ...LAN, share: '0.0.0.0:8443' }, { client: '192.168.2.5', user: 'ann' }, undefined],
  [LAN, { client: '192.168.2.20', user: 'tv' }, undefined],
  [LAN, { client: '192.168.1.5', user: 'tv' }, 'not_allowed'],
  [{}, { user: 'loc' }, undefined],
  [{}, { client: '192.168.1.5', user: 'loc' }, 'not_allowed'],
  [{}, { user: 'Ann' }, 'no_login'],
  [{}, {}, undefined],
])('with listen %j, %j is denied: %s', (listen, asked, cause) => {
  const { profile } = parseProfile(JSON.stringify({ listen, users }), 'p.yaml');
  const config = configOf({ profile, storedUsers: settled({ users: [] }, profile.users), addedRules: [] }).config;
  for (const [name, layout] of Object.entries(LAYOUTS))
    expect(receptionOf(asked, { config, layout, barOf: () => undefined }).denial?.cause, name).toBe(cause);
});
