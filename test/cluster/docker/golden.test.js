import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from '../../lib/scratch.js';
import { EXPECTED, goldenFiles } from '../golden/cases.js';
import { cli, writeProfile } from '../../cli/cli.js';
import { docker } from '../../lab/index.js';

async function composeConfig(path) {
  const { stdout, stderr } = await docker('compose', '--file', path, 'config', '--format', 'json');
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

test.each(goldenFiles(/docker-compose\.yml$/))(
  'Compose takes %s, and publishes only the listen ports',
  async (path) => {
    const { services } = await composeConfig(join(EXPECTED, path));
    const published = Object.entries(services).flatMap(([name, { ports = [] }]) =>
      ports.map(({ protocol }) => `${name} ${protocol}`),
    );
    const usual = ['haproxy tcp', 'gateway tcp', 'gateway tcp', 'gateway udp', 'gateway udp'];
    // That profile adds the subscription port, the share port and a user's own.
    const added = path.startsWith('shared/') ? ['haproxy tcp', 'share tcp', 'port-8119 tcp'] : [];
    expect(published.sort()).toEqual([...usual, ...added].sort());
  },
);

test("Compose reads a folder's name as text", async () => {
  const folder = join(await scratch(), `a $HOME \${B} "c" 'd': #e\nf`);
  await writeProfile(folder);
  expect((await cli(folder, 'generate')).exitCode).toBe(0);
  const { services } = await composeConfig(join(folder, 'state/docker-compose.yml'));
  // `config` prints a Compose file again, so a literal `$` comes out doubled.
  expect(services.redis.volumes[0].source.replaceAll('$$', '$')).toBe(join(folder, 'state/redis'));
});
