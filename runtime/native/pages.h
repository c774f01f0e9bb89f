/* Zeroed memory straight from the system. Large blocks ask for huge pages, which spare the address translation
 * and lie evenly in the cache. Pages that are never touched cost nothing. */
#ifndef KINEGEN_PAGES_H
#define KINEGEN_PAGES_H

#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>

#define HUGE_PAGE ((size_t)2 << 20)

typedef struct {
    void *block;
    size_t mapped; /* 0 if the block is from calloc. */
    double *numbers;
} Pages;

static Pages take_pages(size_t count) {
    size_t bytes = count * sizeof(double), alignment = bytes < HUGE_PAGE / 8 ? 64 : HUGE_PAGE;
    Pages pages = {NULL, alignment == 64 ? 0 : bytes + 2 * HUGE_PAGE, NULL};
    pages.block = pages.mapped ? mmap(NULL, pages.mapped, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)
                               : calloc(bytes + alignment, 1);
    if (!pages.block || pages.block == MAP_FAILED) return (Pages){NULL, 0, NULL};
#ifdef MADV_HUGEPAGE
    if (pages.mapped) madvise(pages.block, pages.mapped, MADV_HUGEPAGE);
#endif
    pages.numbers = (double *)(((uintptr_t)pages.block + alignment - 1) & ~(uintptr_t)(alignment - 1));
    return pages;
}

static void release_pages(Pages pages) {
    if (pages.mapped) munmap(pages.block, pages.mapped);
    else free(pages.block);
}

#endif
