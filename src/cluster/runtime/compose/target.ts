import { join, posix } from 'node:path';
import type { Mount } from '../../render/process-spec.ts';
import type { ProcessFile, RenderTarget } from '../../render/processes.ts';
import { coreImage } from './images.ts';
import type { Launch } from './launch.ts';

/** Containers get the host's folders read-only under this one, each at its own path. */
export const HOST_ROOT = '/host';
/** Xray's image declares volumes here, which `docker compose down` would leave behind. */
const XRAY_VOLUMES = ['/usr/local/etc/xray', '/var/log/xray'];

/** Programs are images, and files reach them by mounts. `dir` is DIR as this process sees it. */
export function composeTarget({ dir: hostDir, code, images, request }: Launch, dir: string): RenderTarget {
  // Folders, not files: a mounted file would stay on its old content after an atomic write.
  const mountOf = ({ file, mountAt }: ProcessFile): Mount => ({
    source: join(hostDir, posix.dirname(file)),
    target: mountAt,
  });
  return {
    dir,
    codeRoot: HOST_ROOT + code.root,
    haproxy: { path: images.haproxy },
    node: images.node,
    demo: request.demo ? coreImage('v2ray', images) : undefined,
    pathOf: ({ file, mountAt }) => posix.join(mountAt, posix.basename(file)),
    containerOf: ({ address, publishes, config, output, socketDir, needsCode }) => ({
      address,
      publishes,
      mounts: [
        ...(config ? [mountOf(config)] : []),
        ...(output ? [{ ...mountOf(output), writable: true }] : []),
        ...(needsCode ? [{ source: code.mount, target: HOST_ROOT + code.mount }] : []),
      ],
      init: needsCode,
      tmpfs: socketDir ? [`${socketDir}:mode=1777`] : config?.file.endsWith('/xray.json') ? XRAY_VOLUMES : undefined,
    }),
  };
}
