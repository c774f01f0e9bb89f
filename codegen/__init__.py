"""From the model language to Cython text. Pure: nothing here touches a file or a compiler."""
