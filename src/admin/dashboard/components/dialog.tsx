import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { Icon } from './icon.tsx';

interface Props {
  title: string;
  onClose: () => void;
  /** What was sent cannot be called back, so it stays open until the answer has come. */
  isBusy?: boolean;
  children: ComponentChildren;
}

/** The browser's own modal, which holds the focus, closes on Escape and gives the focus back. */
export function Dialog({ title, onClose, isBusy, children }: Props): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const element = dialog.current;
    const opener = document.activeElement as HTMLElement | null;
    element?.showModal();
    return () => {
      element?.close();
      opener?.focus();
    };
  }, []);
  return (
    // A second Escape cannot be refused, only undone.
    <dialog
      ref={dialog}
      aria-label={title}
      onCancel={(event) => (isBusy ? event.preventDefault() : onClose())}
      onClose={() => isBusy && dialog.current?.showModal()}
    >
      <h2>{title}</h2>
      {children}
      <button class="square dismiss" aria-label="Close" disabled={isBusy} onClick={onClose}>
        <Icon name="close" />
      </button>
    </dialog>
  );
}
