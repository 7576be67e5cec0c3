import { expect, vi } from 'vitest';
import { install } from '../upgrade-release.js';
import { upgradeSuite } from '../upgrade.js';
import { docker, ROOT } from '../../lab/index.js';

upgradeSuite({
  runtime: 'compose',
  ways: {
    async "`generate` from another folder and `up -d` replace the release's running containers"(cluster) {
      cluster.code = ROOT;
      vi.stubEnv('DOCKER_HOST', `unix://${cluster.dir}/no-engine.sock`);
      const withoutDocker = await cluster.cli('generate').finally(vi.unstubAllEnvs);
      expect(withoutDocker).toMatchObject({ failed: true, stderr: expect.stringContaining('compose stop supervisor') });
      await cluster.launch();
    },
    async '`generate` from the same folder and `up -d` replace its stopped containers'(cluster) {
      await cluster.stop();
      await install(ROOT, cluster.code);
      await cluster.launch();
    },
    async 'its containers restart on code that was replaced in place, with no `generate`'(cluster) {
      await install(ROOT, cluster.code);
      // As at a reboot. During `restart`, the old supervisor starts the containers that Compose is about to start.
      await cluster.compose('stop');
      await cluster.compose('start');
    },
  },
  async close(cluster) {
    await cluster.compose('down');
    expect((await docker('ps', '--all', '--format', '{{.Names}}')).stdout).toBe('');
    expect((await docker('network', 'ls', '--quiet', '--filter', 'type=custom')).stdout).toBe('');
  },
});
