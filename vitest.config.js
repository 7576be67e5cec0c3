import { defineConfig } from 'vitest/config';

const suite = (name, include, options) => ({ test: { name, include, ...options } });
// `generate` asks the engine about its images, and must not find the machine's own.
const env = { DOCKER_HOST: 'unix:///nonexistent/docker.sock' };
const realPrograms = { testTimeout: 180_000, hookTimeout: 120_000, env };

const SLOW = 'test/**/*.slow.test.js';
const IN_IMAGE = 'test/cluster/{image,kubernetes}/**/*.test.js';
const SIMULATED = 'test/**/*.sim.test.js';

export default defineConfig({
  test: {
    // A test with a cluster spends much of its time waiting, so two cores carry three.
    // test/lab/sockets.js shares its ports out among as many.
    maxWorkers: 3,
    globalSetup: 'test/lab/build.js',
    projects: [
      suite('main', ['test/**/*.test.js'], {
        ...realPrograms,
        exclude: [SLOW, SIMULATED, 'test/*/{docker,core-matrix,dashboard}/**', IN_IMAGE],
      }),
      suite('slow', [SLOW], realPrograms),
      // Their clock is virtual, so they pass on whatever CPU is left over.
      suite('simulation', [SIMULATED], { testTimeout: 900_000 }),
      suite('cores', ['test/upstreams/core-matrix/**/*.test.js'], realPrograms),
      suite('browser', ['test/admin/dashboard/**/*.test.js'], realPrograms),
      // These share one engine, which some of them restart.
      suite('docker', ['test/cluster/docker/**/*.test.js'], {
        testTimeout: 180_000,
        hookTimeout: 300_000,
        fileParallelism: false,
      }),
      suite('image', [IN_IMAGE], { testTimeout: 300_000, hookTimeout: 600_000, fileParallelism: false }),
    ],
  },
});
