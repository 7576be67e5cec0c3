import { defineConfig } from 'vitest/config';

const suite = (name, include, options) => ({ test: { name, include, ...options } });
// `generate` asks the engine about its images, and must not find the machine's own.
const env = { DOCKER_HOST: 'unix:///nonexistent/docker.sock' };
const realPrograms = { testTimeout: 90_000, hookTimeout: 120_000, env };

export default defineConfig({
  test: {
    maxWorkers: 2,
    globalSetup: 'test/lab/build.js',
    projects: [
      suite('main', ['test/**/*.test.js'], { ...realPrograms, exclude: ['test/*/{docker,core-matrix,dashboard}/**'] }),
      suite('cores', ['test/upstreams/core-matrix/**/*.test.js'], realPrograms),
      suite('browser', ['test/admin/dashboard/**/*.test.js'], realPrograms),
      // These share one engine, which some of them restart.
      suite('docker', ['test/cluster/docker/**/*.test.js'], {
        testTimeout: 180_000,
        hookTimeout: 300_000,
        fileParallelism: false,
      }),
    ],
  },
});
