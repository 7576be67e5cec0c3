import type { VNode } from 'preact';
import { MINUTE } from '../../../lib/units.ts';
import type { Links } from '../../../users/links.ts';
import { url } from '../state/api.ts';
import { usePolled } from '../state/polling.ts';
import { Copyable } from '../components/copyable.tsx';
import { Dialog } from '../components/dialog.tsx';
import { Problem } from '../components/marks.tsx';

export function UserLinks({
  name,
  password,
  onClose,
}: {
  name: string;
  password?: string;
  onClose: () => void;
}): VNode {
  const { data, error } = usePolled<Links & { qr_svg: string }>(url`/api/users/${name}/link`, MINUTE);
  return (
    <Dialog title={`Connect as ${name}`} onClose={onClose}>
      {password && <Copyable label="Made-up password: keep it now" text={password} />}
      <Problem text={error} />
      {data && (
        <>
          {/* As an image, an SVG can run nothing. */}
          <img class="qr" alt={`QR code of ${name}'s link`} src={url`data:image/svg+xml,${data.qr_svg}`} />
          {data.links.map((link) => (
            <Copyable key={link} label={`${link.split(':')[0]} link`} text={link} />
          ))}
          <Copyable label="Subscription URL" text={data.subscription_url} />
        </>
      )}
    </Dialog>
  );
}
