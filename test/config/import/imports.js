import { stringify } from 'yaml';
import { inListedOrder } from '../../../src/cluster/setup/listed-order.ts';
import { matchTest } from '../../../src/upstreams/matching.ts';
import { importClash } from '../../../src/config/import/import.ts';
import { parseProfile } from '../../../src/config/profile/load.ts';
import { readYaml } from '../../../src/config/profile/yaml.ts';

export const FROM_FILE = { folder: '/nowhere', destination: '/nowhere' };
export const FROM_URL = { url: 'https://provider.example/sub?token=hunter2', destination: '/nowhere' };

let port = 1000;
export const server = (name, more) => ({
  name,
  type: 'trojan',
  server: 'a.example',
  port: ++port,
  password: 'hunter2',
  ...more,
});
export const provider = (more) => ({ type: 'http', url: 'https://provider.example/list', ...more });

/** Imports settings or a text. `written` is the new profile's YAML as text values, and `profile` the same once loaded. */
export function importing(clash, origin = FROM_FILE) {
  const source =
    typeof clash === 'string' || Buffer.isBuffer(clash) ? clash : stringify({ rules: ['MATCH,DIRECT'], ...clash });
  const { text, notes, counts } = importClash(Buffer.from(source), origin);
  const { profile } = parseProfile(text, `${origin.destination}/profile.yaml`);
  return {
    text,
    notes,
    counts,
    profile,
    written: readYaml(text, {}).data,
    said: notes.map(({ message }) => message).join('\n'),
  };
}

/** The names that a pool takes, in its order. A name such as `a/JP 1` is listed by the subscription `a`. */
export function membersOf(pool, names, protocol = 'trojan') {
  const all = names.map((written) => {
    const [name, ...subscriptions] = written.split('/').reverse();
    return { written, upstream: { name, subscriptions, protocol } };
  });
  const members = all.filter(({ upstream }) => matchTest(pool.match)(upstream));
  return inListedOrder(pool, members).map(({ written }) => written);
}
