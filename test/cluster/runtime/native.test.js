import { basename, join } from 'node:path';
import { NativeDriver } from '../../../src/cluster/runtime/native/driver.ts';
import { runtimeSuite } from './shared.js';

runtimeSuite({
  node: process.execPath,
  missing: '/no/such/program',
  openDriver: (folder) => NativeDriver.open(basename(folder), join(folder, 'logs')),
});
