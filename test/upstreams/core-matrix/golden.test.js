import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { checkConfig } from '../../../src/upstreams/cores/check.ts';
import { PINNED_CORES } from '../../../src/upstreams/cores/core.ts';
import { EXPECTED, goldenFiles } from '../../cluster/golden/cases.js';
import { coreBinary } from '../../lab/binaries.js';

describe.each([
  ['v2ray5', PINNED_CORES.v2ray, /-v2ray5\/.*\/v2ray\.json$/],
  ['xray', PINNED_CORES.xray, /\/xray\.json$/],
  ['sing-box', PINNED_CORES['sing-box'], /\/sing-box\.json$/],
])('%s', (name, build, pattern) => {
  test.each(goldenFiles(pattern))('takes %s', async (path) => {
    expect(await checkConfig({ ...build, path: await coreBinary(name) }, join(EXPECTED, path))).toBeUndefined();
  });
});
