import Docker from 'dockerode';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { ComposeDriver } from '../../../src/cluster/runtime/compose/driver.ts';
import { docker } from '../../lab/index.js';
import { runtimeSuite } from '../runtime/shared.js';
import { hasImage } from '../../../src/cluster/runtime/compose/images.ts';

const project = { name: 'runtime-suite', network: 'runtime-suite', user: `${process.getuid()}:${process.getgid()}` };

beforeAll(() => docker('network', 'create', '--subnet', '198.18.1.0/24', project.network));
afterAll(() => docker('network', 'rm', project.network));
// A stopped container would be started again with the last test's folder.
afterEach(() =>
  docker('container', 'prune', '--force', '--filter', `label=com.docker.compose.project=${project.name}`),
);

runtimeSuite({
  node: 'node:24.19.0-alpine',
  missing: 'no-such-image:1',
  openDriver: () => new ComposeDriver(new Docker(), project),
  placement: (folder, number) => ({
    container: { address: `198.18.1.${number + 2}`, mounts: [{ source: folder, target: folder, writable: true }] },
  }),
});

test('a missing image is told from an engine that does not answer', async () => {
  expect([await hasImage(new Docker(), 'redis:7.2.16-alpine'), await hasImage(new Docker(), 'absent:1')]).toEqual([
    true,
    false,
  ]);
  await expect(hasImage(new Docker({ socketPath: '/run/no-engine.sock' }), 'absent:1')).rejects.toThrow();
});
