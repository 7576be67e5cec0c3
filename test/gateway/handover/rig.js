/** A cluster whose gateway a test replaces, by the supervisor's own means but with or without a supervisor. */
import { readFile, writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, onTestFinished } from 'vitest';
import { NativeDriver } from '../../../dist/cluster/runtime/native/driver.js';
import { clusterIdOf, nativeLogDir } from '../../../dist/cluster/runtime/native/network.js';
import { GatewayClient } from '../../../dist/gateway/client.js';
import { Secret } from '../../../dist/lib/secret.js';
import { ORIGIN_NAME, prepareCluster, ROOT, serve, startLab, tunnel, until } from '../../lab/index.js';
